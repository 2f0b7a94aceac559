"""Keeps RabbitMQ in step with the directory: routes for new wearers, and no connection past its rights."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import quote

import httpx

from fallwise.auth.rights import all_rights, next_expiry
from fallwise.bus.base import Unreachable
from fallwise.bus.cluster.connection import RabbitConnection
from fallwise.bus.cluster.nodes import Nodes
from fallwise.domain.directory import Directory
from fallwise.knowledge import grants
from fallwise.knowledge.database import DatabaseError
from fallwise.runtime.context import ProcessContext
from fallwise.topics import shard_of

log = logging.getLogger(__name__)

_POLL_S = 0.1
_RETRY_S = 1.0


class RabbitSync:
    """Binds wearers to their shard's queue, and closes connections that have lost their rights."""

    def __init__(
        self,
        context: ProcessContext,
        rabbit: RabbitConnection,
        nodes: Nodes,
        owned: Callable[[], frozenset[int]],
    ) -> None:
        self._context = context
        self._rabbit = rabbit
        self._nodes = nodes
        self._owned = owned
        self.problem: str | None = None

    async def keep_routes(self) -> None:
        """Routes the wearers of its own shards, and all new ones, before their devices publish.

        The console needs that: it publishes under the service's login, so RabbitMQ never asks about it.
        """
        done = None
        while True:
            await asyncio.sleep(_POLL_S)
            directory, owned = wanted = self._context.directory.current, self._owned()
            if wanted != done:
                with suppress(Unreachable):
                    for wearer in directory.wearers:
                        is_own = shard_of(wearer, self._rabbit.shards) in owned
                        if is_own or self._rabbit.may_lack_route(wearer):
                            await self._rabbit.route(wearer)
                    done = wanted

    async def keep_rights(self) -> None:
        """The owner of the first shard does it for all."""
        done, due_at = None, 0.0
        while True:
            await asyncio.sleep(_POLL_S)
            directory, now = self._context.directory.current, time.time()
            if 0 not in self._owned():
                done = self.problem = None
            elif done and now < due_at and directory.differs_only_in_duty(done):
                done = directory
            elif directory is not done or now >= due_at:
                try:
                    await asyncio.to_thread(self._enforce, directory, now)
                    done, due_at, self.problem = directory, next_expiry(directory, now), None
                except (Unreachable, DatabaseError) as error:
                    problem = f"Connections that have lost their rights cannot be closed. {error}"
                    if problem != self.problem:
                        log.warning("%s", problem)
                    self.problem = problem
                    await asyncio.sleep(_RETRY_S)

    def _enforce(self, directory: Directory, now: float) -> None:
        """RabbitMQ remembers an answer for as long as the connection lasts."""
        rights = {name: each for name, each in all_rights(directory).items() if each.active(now)}
        with self._context.knowledge.read() as db:
            before = grants.granted(db)
        lost = [name for name, old in before.items() if name not in rights or not rights[name].include(old)]
        if lost:
            self._close_connections(lost)
        with self._context.knowledge.write() as db:
            changed = {name: each for name, each in rights.items() if before.get(name) != each}
            grants.record(db, changed, before.keys() - rights.keys())

    def _close_connections(self, usernames: list[str]) -> None:
        nodes, cause = self._nodes, ""
        with httpx.Client(auth=(nodes.username, nodes.password), timeout=5, trust_env=False) as client:
            for url in nodes.api_urls:
                try:
                    for name in usernames:
                        client.delete(f"{url}/api/connections/username/{quote(name)}").raise_for_status()
                except httpx.HTTPStatusError as error:
                    cause = f"HTTP {error.response.status_code}"
                except (httpx.HTTPError, httpx.InvalidURL) as error:
                    cause = type(error).__name__
                else:
                    return
        raise Unreachable(f"RabbitMQ's management API has failed ({cause}). Check --cluster-api.")
