"""Answers RabbitMQ's HTTP authentication back end from the same access rules as every other broker."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl

from fallwise import topics
from fallwise.auth import access
from fallwise.bus.base import Unreachable
from fallwise.bus.cluster import layout
from fallwise.bus.cluster.connection import RabbitConnection
from fallwise.domain.directory import Device, User
from fallwise.errors import BadInput
from fallwise.knowledge import records
from fallwise.knowledge.database import DatabaseError
from fallwise.runtime.context import ProcessContext
from fallwise.server.probes import Scope, answer
from fallwise.topics import Shard, shard_of

_PREFIX = "/rabbitmq/"
_QUESTIONS = ("user", "vhost", "resource", "topic")
_MAX_BYTES = 16_384
_PATIENCE_S = 3.0

_ROUTE_WITHIN_S = 1.5
"""When many devices connect at once, most have their routes from before, and must not wait in line."""

_RECALL_AFTER_S = (0.3, 3.0)
"""RabbitMQ asks before it subscribes, and does not say when it has."""


class RabbitAuthBackend:
    """The ASGI app that tells RabbitMQ who may connect, publish and subscribe."""

    def __init__(self, context: ProcessContext, rabbit: RabbitConnection) -> None:
        self._context = context
        self._rabbit = rabbit
        self._recalls: dict[tuple[str, float], asyncio.Task[None]] = {}
        self._routes: dict[str, asyncio.Task[None]] = {}

    async def __call__(self, scope: Scope, receive: Any, send: Any) -> None:
        question = scope["path"].removeprefix(_PREFIX)
        if question not in _QUESTIONS or scope["method"] != "POST":
            await answer(send, 404, b"A worker has only /healthz, /metrics and RabbitMQ's questions.\n")
            return
        body, more = b"", True
        while more and len(body) <= _MAX_BYTES:
            event = await receive()
            body, more = body + event.get("body", b""), event.get("more_body", False)
        if len(body) > _MAX_BYTES:
            await answer(send, 413, b"deny")
            return
        try:
            allowed = await self.allows(question, dict(parse_qsl(body.decode(errors="replace"))))
        except Unreachable:
            # A balancer may ask another worker. Otherwise RabbitMQ disconnects the client, which sends again.
            await answer(send, 503, b"deny")
        else:
            await answer(send, 200, b"allow" if allowed else b"deny")

    async def allows(self, question: str, asked: Mapping[str, str]) -> bool:
        if question in ("user", "topic"):
            await self._catch_up()
        username = asked.get("username", "")
        try:
            if question == "user":
                return await self._admits(username, asked)
            login = self._context.directory.current.login(username, time.time())
            if login is None:
                return False
            if question == "topic":
                topic = layout.topic_of(asked.get("routing_key", ""))
                return await self._allows_topic(login, topic, writes=asked.get("permission") == "write")
            return question == "vhost" or _is_own(asked)
        except BadInput as error:
            self._context.drops.count(username, error)
            return False

    async def _catch_up(self) -> None:
        """An answer holds for the whole connection, so it waits for a slow database, but not a dead one."""
        directory = self._context.directory
        if directory.problem is None:
            with suppress(TimeoutError, DatabaseError):
                async with asyncio.timeout(_PATIENCE_S):
                    revision = await self._context.read(records.revision)
                    while directory.current.revision < revision:
                        await directory.refresh()

    async def _admits(self, username: str, asked: Mapping[str, str]) -> bool:
        """Only MQTT has a client id. With AMQP a login could reach the queues."""
        if "client_id" not in asked:
            return False
        context = self._context
        await context.logins.check(
            context.directory.current, username, asked.get("password", ""), asked["client_id"]
        )
        return True

    async def _allows_topic(self, login: Device | User, topic: str, *, writes: bool) -> bool:
        """RabbitMQ asks about a subscription, not each message. So only an operator may use a wildcard."""
        directory = self._context.directory.current
        if not (access.may_publish if writes else access.may_read)(login, topic, directory):
            verb = "publish on" if writes else "subscribe to"
            raise BadInput("forbidden", f"This login may not {verb} {topic[:200]!r}.")
        kind, wearer, *_ = [*topic.removeprefix(f"{topics.ROOT}/").split("/"), ""]
        if kind in ("imu", "respond") and wearer in directory.wearers:
            await self._require_route(wearer)
        elif kind in ("alerts", "status"):
            for delay_s in _RECALL_AFTER_S:
                if (topic, delay_s) not in self._recalls:
                    self._recalls[topic, delay_s] = asyncio.create_task(self._recall(topic, wearer, delay_s))
        return True

    async def _require_route(self, wearer: str) -> None:
        """RabbitMQ acknowledges a message that reaches no queue, so one without a route would be lost."""
        if wearer not in self._routes:
            self._routes[wearer] = asyncio.create_task(self._route(wearer))
        await asyncio.wait([self._routes[wearer]], timeout=_ROUTE_WITHIN_S)
        if self._rabbit.may_lack_route(wearer):
            raise Unreachable("RabbitMQ has not confirmed the wearer's route.")

    async def _route(self, wearer: str) -> None:
        with suppress(Unreachable):
            await self._rabbit.route(wearer)
        del self._routes[wearer]

    async def _recall(self, topic: str, wearer: str, delay_s: float) -> None:
        await asyncio.sleep(delay_s)
        del self._recalls[topic, delay_s]
        shards = self._rabbit.shards
        with suppress(Unreachable):
            for number in [shard_of(wearer, shards)] if topics.is_id(wearer) else range(shards):
                await self._rabbit.recall(Shard(number, shards), topic)


def _is_own(asked: Mapping[str, str]) -> bool:
    """The exchange, on which each topic is asked about too, and the queues of the client's subscriptions."""
    if asked.get("resource") == "exchange":
        return asked.get("name") == layout.MQTT_EXCHANGE and asked.get("permission") != "configure"
    own = [f"mqtt-subscription-{asked.get('client_id')}qos{qos}" for qos in (0, 1)]
    return "client_id" in asked and asked.get("name") in own
