"""The cluster under partitions, while recorded falls stream. With `-s` each test prints its figures."""

import signal
import time
from contextlib import ExitStack, contextmanager

import pytest

from fallwise.admin.alert_settings import AlertSettings
from fallwise.domain.directory import User
from fallwise.knowledge.database import Knowledge
from fallwise.settings import Settings
from tests.support.live import wait_until
from tests.support.network import Proxy
from tests.support.rabbit import Cluster, WorkerBehindProxies, await_owners
from tests.support.servers import Postgres
from tests.support.stand_ins import web_server
from tests.system.deploy.field import OPTIONS, SHARDS, Field
from tests.system.deploy.people import enrolment_on

pytestmark = [pytest.mark.alone, pytest.mark.long]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """With a PostgreSQL of its own, since the last test replaces it."""
    with ExitStack() as stack:
        postgres = stack.enter_context(Postgres())
        cluster = stack.enter_context(Cluster(tmp_path_factory.mktemp("cluster"), postgres.new_database()))
        cluster.postgres, cluster.hook = postgres, stack.enter_context(web_server())
        cluster.workers = [
            stack.enter_context(WorkerBehindProxies(cluster, f"host-{number}", *OPTIONS)) for number in (1, 2)
        ]
        cluster.to_database = stack.enter_context(Proxy(postgres.port))
        cluster.database = cluster.database.replace(f":{postgres.port}/", f":{cluster.to_database.port}/")
        settings = AlertSettings(Settings(), Knowledge(cluster.database), "test")
        settings.add_channel("hook", f"http://{cluster.hook.address}/")
        cluster.operator_login = enrolment_on(cluster.database).add_login(User("operator-1", "operator"))
        yield cluster
        for worker in cluster.workers:
            assert "Traceback" not in worker.log


@contextmanager
def field_on(cluster):
    with ExitStack() as stack:
        enrolment, login = enrolment_on(cluster.database), cluster.operator_login
        yield Field(cluster, enrolment, login, stack, hook=cluster.hook, keepalive_s=10)


@contextmanager
def falls_around(fault, cluster):
    """Gives the field and its falls at the moment for the fault. Afterwards all must be as it was before."""
    with field_on(cluster) as field:
        falls = field.prepare_falls(fault)
        field.prepare(fault)
        await_owners(SHARDS, *cluster.workers)
        field.play_until_the_fault(falls)
        yield field, falls
        await_owners(SHARDS, *cluster.workers)
        field.check_each_is_one_incident(falls)
        for worker in cluster.workers:
            wait_until(worker.is_up, "the worker to be healthy")
        assert field.doubled() == {}
        print(f"\n{len(falls)} falls, each once. Every shard answered after {field.takeover_s}")


@contextmanager
def cut(*proxies):
    for proxy in proxies:
        proxy.cut()
    try:
        yield time.monotonic()
    finally:
        for proxy in proxies:
            proxy.mend()


def await_complaint(worker, subject):
    wait_until(lambda: (reply := worker.get("/healthz"))[0] == 503 and subject in reply[1], "a complaint")


@pytest.mark.parametrize(("fault", "complaint"), [("rabbit", "cluster"), ("both", "database")])
def test_a_worker_cut_off_from_rabbitmq_or_from_both_loses_its_shards_to_the_other(cluster, fault, complaint):
    worker, other = cluster.workers
    links = worker.proxies if fault == "both" else worker.to_rabbit
    with falls_around(fault, cluster) as (field, falls), cut(*links) as since:
        field.time_takeover(fault, since)
        await_owners(SHARDS, other, without=[worker])
        field.await_alerts(falls)
        await_complaint(worker, complaint)


def test_a_worker_cut_off_from_postgresql_keeps_its_shards_and_alerts_from_memory(cluster):
    worker, other = cluster.workers
    with falls_around("database", cluster) as (field, falls), cut(worker.to_database) as since:
        field.time_takeover("database", since)
        field.await_alerts(falls)
        await_complaint(worker, "database")
        await_owners(SHARDS, worker, other)


def test_what_a_worker_could_not_store_is_judged_again_when_it_loses_rabbitmq_too(cluster):
    worker, other = cluster.workers
    with falls_around("in-turn", cluster) as (field, falls), cut(worker.to_database):
        latest = [fall.wearer for fall, at_s in falls.items() if at_s > 0]
        wait_until(lambda: all(map(field.alerts, latest)), "the falls that are in no journal")
        with cut(*worker.to_rabbit) as since:
            field.time_takeover("in-turn", since)
            await_owners(SHARDS, other, without=[worker])
            field.await_alerts(falls)


def test_the_workers_leave_a_frozen_node(cluster):
    with falls_around("frozen", cluster) as (field, falls):
        node = cluster.workers[0].node()
        node.process.send_signal(signal.SIGSTOP)
        try:
            field.time_takeover("frozen", time.monotonic())
            field.await_alerts(falls)
            await_owners(SHARDS, *cluster.workers)
            assert node not in [worker.node() for worker in cluster.workers]
        finally:
            node.process.send_signal(signal.SIGCONT)


def test_a_call_for_a_new_wearer_is_not_lost_while_no_worker_can_make_their_route(cluster):
    """A frozen node holds routes up in the same way, but for no certain time."""
    with field_on(cluster) as field:
        with cut(*(proxy for worker in cluster.workers for proxy in worker.to_rabbit)):
            field.prepare("newcomer")
            calls = field.call_in_each_shard("newcomer")
            wait_until(
                lambda: field.operator.disconnects or any(call.is_published() for call in calls.values()),
                "RabbitMQ to refuse a call or take it",
            )
        field.await_calls(calls)


def test_falls_alert_while_postgresql_restarts_and_are_stored_after_it(cluster):
    with falls_around("restart", cluster) as (field, falls):
        since = time.monotonic()
        cluster.postgres.stop()
        try:
            field.time_takeover("restart", since)
            field.await_alerts(falls)
            await_owners(SHARDS, *cluster.workers)
        finally:
            cluster.postgres.start()


def test_a_promoted_standby_takes_the_place_of_postgresql(cluster):
    proxies = [cluster.to_database, *(worker.to_database for worker in cluster.workers)]
    with cluster.postgres.standby() as standby, falls_around("standby", cluster) as (field, falls):
        with cut(*proxies) as since:
            cluster.postgres.crash()
            field.time_takeover("standby", since)
            assert standby.execute("SELECT pg_promote()") == [(True,)]
            for proxy in proxies:
                proxy.redirect(standby.port)
        field.await_alerts(falls)
