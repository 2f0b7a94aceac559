"""A worker stands by for every shard, and runs those that RabbitMQ gives it."""

import asyncio
import logging
import socket

from fallwise.bus.cluster.connection import RabbitConnection, has_queues
from fallwise.bus.cluster.nodes import Nodes
from fallwise.errors import FallwiseError
from fallwise.knowledge import grants
from fallwise.knowledge.database import open_knowledge
from fallwise.runtime.context import ProcessContext
from fallwise.runtime.health import ProcessHealth
from fallwise.server.cluster.auth_backend import RabbitAuthBackend
from fallwise.server.cluster.rabbit_sync import RabbitSync
from fallwise.server.cluster.shard_consumer import ShardConsumer
from fallwise.server.listening import bind, serve_http, tls_context
from fallwise.server.probes import with_probes
from fallwise.server.process import Process
from fallwise.settings import Settings
from fallwise.topics import Shard

log = logging.getLogger(__name__)

_BEHIND_S = 5.0


class Worker(Process):
    """One process of a cluster."""

    def __init__(self, settings: Settings) -> None:
        if settings.cluster is None:
            raise FallwiseError("A worker needs RabbitMQ's nodes. Give them as --cluster.")
        self._nodes = Nodes.parse(settings.cluster.get_secret_value(), settings.cluster_api)
        if settings.database is None or not settings.database.get_secret_value().startswith("postgres"):
            raise FallwiseError("Workers share a PostgreSQL database. Give it as --database.")
        if settings.open:
            raise FallwiseError("A cluster cannot be open. Enrol the devices.")
        if settings.https:
            raise FallwiseError("`https` is for a single service. Give a worker --tls-cert and --tls-key.")
        tls_context(settings)
        self._socket = bind(settings.host, settings.http_port, "--http-port")
        super().__init__(ProcessContext(settings, open_knowledge(settings)), [self._socket])
        name = settings.worker_name or f"{socket.gethostname()}:{self._socket.getsockname()[1]}"
        self._rabbit = RabbitConnection(self._nodes, settings.shards, name)
        self._consumers = [
            ShardConsumer(self.context, self._rabbit, Shard(n, settings.shards))
            for n in range(settings.shards)
        ]
        self._rabbit_sync = RabbitSync(self.context, self._rabbit, self._nodes, self._owned)

    def health(self) -> ProcessHealth:
        ownerships = [consumer.ownership for consumer in self._consumers if consumer.ownership]
        self.runners = [runner for ownership in ownerships for runner in ownership.runners]
        health = super().health()
        if self._rabbit.problem:
            health.problems["cluster"] = [self._rabbit.problem]
        elif waiting := sum(
            not (consumer.standing_by.is_set() or consumer.ownership) for consumer in self._consumers
        ):
            health.warnings["shards"] = [f"It is not in line for {waiting} of the shards."]
        if (lag_s := max((ownership.bus.lag_s for ownership in ownerships), default=0)) > _BEHIND_S:
            health.warnings["queue"] = [f"Samples wait {lag_s:.0f} s in a queue. Add a worker."]
        if self._rabbit_sync.problem:
            health.warnings["rights"] = [self._rabbit_sync.problem]
        return health

    def _owned(self) -> frozenset[int]:
        return frozenset(consumer.shard.number for consumer in self._consumers if consumer.ownership)

    async def _start(self) -> None:
        context = self.context
        await self._agree_on_shards()
        await asyncio.to_thread(context.directory.load)
        self._rabbit.presume_routes(context.directory.current.wearers)
        self._start_part(context.directory.run())
        self._start_part(
            serve_http(
                with_probes(self.health, RabbitAuthBackend(context, self._rabbit)),
                self._socket,
                context.settings,
            )
        )
        self._start_part(self._rabbit.run())
        self._start_part(self._rabbit_sync.keep_routes())
        self._start_part(self._rabbit_sync.keep_rights())
        self._start_part(self._run_consumers())
        self._become_ready()
        log.info(
            "The worker %s is in line for %d shards, with %s.",
            self._rabbit.name,
            len(self._consumers),
            context.local_url,
        )

    async def _run_consumers(self) -> None:
        """As one part, so that all the shards stop together."""
        async with asyncio.TaskGroup() as group:
            for consumer in self._consumers:
                group.create_task(consumer.run())

    async def _agree_on_shards(self) -> None:
        """With two counts in use, two workers would each run the same wearer."""
        wanted = self.context.settings.shards
        agreed = await self.context.write(grants.agreed_shards, wanted)
        if agreed != wanted:
            if await has_queues(self._nodes, agreed):
                raise FallwiseError(
                    f"This cluster has {agreed} shards, not {wanted}. Give --shards {agreed}. "
                    "To change the count, stop every worker and delete the queues fallwise.shard.*."
                )
            await self.context.write(grants.change_shards, wanted)
