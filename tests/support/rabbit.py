"""A RabbitMQ cluster on loopback with the shipped configuration, and workers on it."""

import http.client
import os
import re
import secrets
import socket
import sys
import threading
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from fallwise.bus.cluster.queue_reader import priority
from fallwise.topics import Shard
from tests.support.live import Process, Serve, free_port, wait_until
from tests.support.network import Proxy
from tests.support.shared import ROOT, program

SHIPPED = ROOT / "deploy" / "rabbitmq"
USERNAME = "fallwise.v1.service"

_FRUGAL = "+S 1:1 +SDcpu 1 +SDio 2 +stbt u +P 65536 +sbwt none +sbwtdcpu none +sbwtdio none"
_ON_LOOPBACK = "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}"


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class _Epmd(Process):
    """Erlang would otherwise start one that listens everywhere, and leave it running."""

    def __init__(self, folder):
        self.port = free_port()
        super().__init__([program("epmd"), "-address", "127.0.0.1", "-port", self.port], folder / "epmd.log")

    def is_up(self):
        return _listens(self.port)


class Node(Process):
    def __init__(self, folder, name, names, env):
        self.amqp_port, self.mqtt_port, self.api_port, dist_port = (free_port() for _ in range(4))
        home = folder / name
        home.mkdir()
        (home / ".erlang.cookie").touch(mode=0o600)
        (home / ".erlang.cookie").write_text(env["FALLWISE_SERVICE_PASSWORD"])
        shipped = (SHIPPED / "rabbitmq.conf").read_text().splitlines()
        lines = [
            *(line for line in shipped if ".classic_config.nodes." not in line),
            *(
                f"cluster_formation.classic_config.nodes.{n} = {each}@localhost"
                for n, each in enumerate(names, 1)
            ),
            f"listeners.tcp.1 = 127.0.0.1:{self.amqp_port}",
            f"mqtt.listeners.tcp.1 = 127.0.0.1:{self.mqtt_port}",
            "management.tcp.ip = 127.0.0.1",
            f"management.tcp.port = {self.api_port}",
            "distribution.listener.interface = 127.0.0.1",
            "log.console = true",
            "log.file = false",
        ]
        (home / "rabbitmq.conf").write_text("\n".join(lines) + "\n")
        (home / "enabled_plugins").write_text((SHIPPED / "enabled_plugins").read_text())
        own = {
            "HOME": home,
            "RABBITMQ_NODENAME": f"{name}@localhost",
            "RABBITMQ_DIST_PORT": dist_port,
            "RABBITMQ_CONFIG_FILE": home / "rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": home / "enabled_plugins",
            "RABBITMQ_MNESIA_BASE": home / "data",
            "RABBITMQ_LOG_BASE": home,
            "RABBITMQ_SERVER_ERL_ARGS": f"{_FRUGAL} {_ON_LOOPBACK}",
            # With this the script becomes the server, so that a signal reaches it.
            "RABBITMQ_ALLOW_INPUT": "true",
            "RABBITMQ_SERVER_START_ARGS": "-noinput",
            "ERL_CRASH_DUMP": os.devnull,
        }
        variables = env | {name: str(value) for name, value in own.items()}
        super().__init__([program("rabbitmq-server")], home / "log", variables)

    def is_up(self):
        return "Server startup complete" in self.log and _listens(self.mqtt_port)

    def stop(self):
        if self.process is not None:
            self.kill()


class Balancer(ThreadingHTTPServer):
    """Stands for a provider's load balancer: it passes RabbitMQ's questions to a worker that answers."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            for port in list(self.server.ports):
                with suppress(OSError, http.client.HTTPException):
                    worker = http.client.HTTPConnection("127.0.0.1", port, timeout=5)
                    worker.request("POST", self.path, body)
                    response = worker.getresponse()
                    reply = response.read()
                    worker.close()
                    if response.status == 503:
                        continue
                    self.server.ports.sort(key=lambda each, answered=port: each != answered)
                    self.send_response(200)
                    self.send_header("content-length", str(len(reply)))
                    self.end_headers()
                    self.wfile.write(reply)
                    return
            with suppress(OSError):
                self.send_error(503)

        def log_message(self, *_):
            pass

    request_queue_size = 1024

    def __init__(self):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.ports = []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Worker(Serve):
    def __init__(self, cluster, name, *options):
        self._cluster = cluster
        self.name, self.http_port = name, free_port()
        self.url = f"http://127.0.0.1:{self.http_port}"
        cluster.balancer.ports.append(self.http_port)
        command = [sys.executable, "-m", "fallwise", "worker", "--worker-name", name, *options]
        env = cluster.environment | {"FALLWISE_HTTP_PORT": str(self.http_port)}
        Process.__init__(self, command, cluster.folder / f"{name}.log", env)

    def node(self):
        """The one that it last connected to."""
        return next(node for node in self._cluster.nodes if node.amqp_port == self._amqp_port())

    def _amqp_port(self):
        return int(re.findall(r"Connected to RabbitMQ at 127.0.0.1:(\d+)", self.log)[-1])

    def shards(self):
        """The numbers of those that it runs."""
        lines = self.get("/metrics")[1].splitlines()
        return {
            int(line.split('"')[1])
            for line in lines
            if line.startswith("fallwise_shard_owned{") and line.endswith(" 1.0")
        }


class WorkerBehindProxies(Worker):
    """It can be cut off from RabbitMQ's queues and from the database. Its own HTTP port stays open."""

    def __init__(self, cluster, name, *options):
        super().__init__(cluster, name, *options)
        self.to_rabbit = [Proxy(node.amqp_port) for node in cluster.nodes]
        self.to_database = Proxy(urlsplit(cluster.database).port)
        for proxy in self.proxies:
            for variable in ("FALLWISE_CLUSTER", "FALLWISE_DATABASE"):
                self._env[variable] = re.sub(
                    rf"(?<=1:){proxy.to_port}\b", str(proxy.port), self._env[variable]
                )

    @property
    def proxies(self):
        return [*self.to_rabbit, self.to_database]

    def node(self):
        """The one that it last connected to."""
        return self._cluster.nodes[[proxy.port for proxy in self.to_rabbit].index(self._amqp_port())]

    def __exit__(self, *failure):
        for proxy in self.proxies:
            proxy.mend()
        super().__exit__(*failure)
        for proxy in self.proxies:
            proxy.__exit__()


def await_owners(shards, *workers, without=()):
    """Until each shard is run by the one of `workers` with the highest priority for it, and by no other."""
    wanted = {worker.name: set() for worker in (*workers, *without)}
    for number in range(shards):
        ranks = {priority(worker.name, Shard(number, shards)): worker.name for worker in workers}
        wanted[ranks[max(ranks)]].add(number)

    def owned():
        return {worker.name: worker.shards() for worker in (*workers, *without)}

    try:
        wait_until(lambda: owned() == wanted)
    except AssertionError:
        assert owned() == wanted


class Cluster:
    """Starts on entering a `with`."""

    def __init__(self, folder, database, size=3):
        self.folder, self.database, self._size = folder, database, size
        self.password = secrets.token_hex(16)

    def __enter__(self):
        with ExitStack() as stack:
            self.balancer = stack.enter_context(Balancer())
            epmd = stack.enter_context(_Epmd(self.folder))
            env = {
                "ERL_EPMD_PORT": str(epmd.port),
                "FALLWISE_SERVICE_PASSWORD": self.password,
                "FALLWISE_WORKERS": f"http://127.0.0.1:{self.balancer.server_port}",
            }
            names = [f"node-{number}" for number in range(1, self._size + 1)]
            self.nodes = [Node(self.folder, name, names[: n + 1], env) for n, name in enumerate(names)]
            # One by one, so that each finds a cluster to join, and none races another to found it.
            for node in self.nodes:
                stack.callback(node.stop)
                node.start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    @property
    def environment(self):
        login = f"{USERNAME}:{self.password}"
        return {
            "FALLWISE_DATABASE": self.database,
            "FALLWISE_CLUSTER": ",".join(f"amqp://{login}@127.0.0.1:{node.amqp_port}" for node in self.nodes),
            "FALLWISE_CLUSTER_API": ",".join(f"http://127.0.0.1:{node.api_port}" for node in self.nodes),
        }
