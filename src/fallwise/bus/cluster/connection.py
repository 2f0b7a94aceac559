"""A worker's connection to the cluster, which moves to another node when one fails."""

import asyncio
import logging
import random
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from itertools import cycle

import aio_pika
from aio_pika.abc import AbstractChannel, AbstractConnection
from aio_pika.exceptions import (
    CONNECTION_EXCEPTIONS,
    AuthenticationError,
    ChannelNotFoundEntity,
    DeliveryError,
    ProbableAuthenticationError,
)

from fallwise.bus.base import Unreachable
from fallwise.bus.cluster import layout
from fallwise.bus.cluster.nodes import Nodes, without_login
from fallwise.topics import Shard, shard_of

log = logging.getLogger(__name__)
for _library in ("aio_pika", "aiormq"):
    logging.getLogger(_library).setLevel(logging.CRITICAL)

HEARTBEAT_S = 2
"""RabbitMQ gives up a frozen worker after two to three of these."""

_PULSE_S = 0.5
_RETRY_S = 0.2
_TIMEOUT_S = 5.0
_DECLARE_S = 60.0


@asynccontextmanager
async def rabbit_call(within_s: float = _TIMEOUT_S) -> AsyncIterator[None]:
    """Makes `Unreachable` of every way in which a call to RabbitMQ fails."""
    try:
        async with asyncio.timeout(within_s):
            yield
    except (AuthenticationError, ProbableAuthenticationError) as error:
        raise Unreachable("RabbitMQ has refused the login in --cluster.") from error
    except CONNECTION_EXCEPTIONS as error:
        raise Unreachable(f"RabbitMQ has not answered ({type(error).__name__}).") from error
    except asyncio.CancelledError:
        # aiormq cancels the calls that wait on a channel when it closes.
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        raise Unreachable("RabbitMQ has closed the connection.") from None
    except Exception as error:
        # aiormq fails them with a bare Exception if the connection was closed without a reason.
        if type(error) is not Exception:
            raise
        raise Unreachable("RabbitMQ has closed the connection.") from error


class RabbitConnection:
    """Two connections to one node of RabbitMQ: one consumes, and one publishes."""

    def __init__(self, nodes: Nodes, shards: int, name: str) -> None:
        self._nodes = nodes
        self.shards = shards
        self.name = name
        self._consuming: AbstractConnection | None = None
        self._publishing: AbstractChannel | None = None
        self._routing: AbstractChannel | None = None
        self._routed: set[str] = set()
        self._presumed_routed: frozenset[str] = frozenset()
        self._routing_turn = asyncio.Lock()
        self._declared = False
        self.problem: str | None = "Not yet connected to RabbitMQ."
        self.connections = 0
        self.connected = asyncio.Event()

    async def run(self) -> None:
        """Stays connected until it is cancelled."""
        urls = self._nodes.urls
        for url in cycle(random.sample(urls, len(urls))):
            async with AsyncExitStack() as stack:
                try:
                    pulsing = await self._connect(url, stack)
                    log.info("Connected to RabbitMQ at %s.", without_login(url))
                    await self._pulse(pulsing)
                except Unreachable as error:
                    problem = f"No connection to the cluster. {error}"
                    if problem != self.problem:
                        log.warning("%s The node was %s.", problem, without_login(url))
                    self.problem = problem
                finally:
                    self.connected.clear()
                    self._consuming = self._publishing = self._routing = None
            await asyncio.sleep(_RETRY_S)

    async def new_channel(self) -> AbstractChannel:
        if self._consuming is None:
            raise Unreachable(self.problem)
        async with rabbit_call():
            return await self._consuming.channel(publisher_confirms=False)

    async def publish(self, topic: str, payload: bytes) -> None:
        """To MQTT clients. Returns when RabbitMQ has it."""
        await self._send(layout.MQTT_EXCHANGE, layout.key_of(topic), payload)

    async def recall(self, shard: Shard, pattern: str) -> None:
        """Asks the shard's owner to repeat the retained messages of these topics."""
        await self._send("", layout.queue_of(shard), pattern.encode())

    def presume_routes(self, wearers: Iterable[str]) -> None:
        """Those enrolled before this worker started have their routes from the workers that ran then."""
        self._presumed_routed = frozenset(wearers)

    def may_lack_route(self, wearer: str) -> bool:
        return wearer not in self._routed and wearer not in self._presumed_routed

    async def route(self, wearer: str) -> None:
        """From now on the wearer's messages reach their shard's queue."""
        if wearer in self._routed:
            return
        queue = layout.queue_of(Shard(shard_of(wearer, self.shards), self.shards))
        # A channel takes one call at a time, and one that runs out of time closes it for all that wait.
        async with self._routing_turn, rabbit_call():
            if self._routing is None:
                raise Unreachable(self.problem)
            channel = await self._routing.get_underlay_channel()
            for key in () if wearer in self._routed else layout.keys_for(wearer):
                await channel.queue_bind(queue, layout.MQTT_EXCHANGE, key)
            self._routed.add(wearer)

    async def _connect(self, url: str, stack: AsyncExitStack) -> AbstractChannel:
        """Returns the channel for pulses."""
        # RabbitMQ stops reading from a publisher when it is short of memory. Acknowledgements must go on.
        consuming, publishing = [await stack.enter_async_context(connected(url, self.name)) for _ in range(2)]
        async with rabbit_call(_DECLARE_S):
            routing = await consuming.channel()
            if not self._declared:
                await layout.declare(routing, self.shards)
            pulsing = await publishing.channel(publisher_confirms=False)
            self._publishing = await publishing.channel()
        self._consuming, self._routing, self._declared = consuming, routing, True
        self.problem, self.connections = None, self.connections + 1
        self.connected.set()
        return pulsing

    async def _pulse(self, channel: AbstractChannel) -> None:
        """A shard without traffic still needs an owner, for its timers and its silent devices.

        A pulse is not waited for: one queue that is electing a leader says nothing against this node.
        """
        while True:
            if self._publishing is None or self._publishing.is_closed:
                raise Unreachable("RabbitMQ has closed the connection.")
            if self._routing is None or self._routing.is_closed:
                self._routing = await self.new_channel()
            await self._send(layout.PULSE_EXCHANGE, "", str(time.time()).encode(), channel)
            await asyncio.sleep(_PULSE_S)

    async def _send(
        self, exchange: str, key: str, payload: bytes, channel: AbstractChannel | None = None
    ) -> None:
        if (channel := channel or self._publishing) is None:
            raise Unreachable(self.problem)
        async with rabbit_call():
            underlay = await channel.get_underlay_channel()
            # While a node is down, the queues of its former clients refuse all that they subscribed to.
            # Every other queue has the message then, and those clients are told when they subscribe again.
            with suppress(DeliveryError):
                await underlay.basic_publish(payload, exchange=exchange, routing_key=key)


@asynccontextmanager
async def connected(url: str, name: str) -> AsyncIterator[AbstractConnection]:
    async with rabbit_call():
        address = f"{url}{'&' if '?' in url else '?'}heartbeat={HEARTBEAT_S}"
        connection = await aio_pika.connect(address, client_properties={"connection_name": name})
    try:
        yield connection
    finally:
        with suppress(Unreachable):
            async with rabbit_call(1.0):
                await connection.close()


async def has_queues(nodes: Nodes, shards: int) -> bool:
    """Whether the cluster is laid out for this many shards."""
    for url in nodes.urls:
        with suppress(Unreachable):
            async with connected(url, "fallwise") as connection, rabbit_call():
                channel = await connection.channel()
                try:
                    await channel.get_queue(layout.queue_of(Shard(0, shards)))
                except ChannelNotFoundEntity:
                    return False
                return True
    raise Unreachable("No node of --cluster takes a connection with this login.")
