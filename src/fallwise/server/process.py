"""The life of a process: its parts start in order, and a signal or a failure ends them all."""

import asyncio
import gc
import signal
import socket
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from fallwise.knowledge import unreadable
from fallwise.runtime.context import ProcessContext
from fallwise.runtime.health import ProcessHealth
from fallwise.runtime.runner import Runner
from fallwise.server.supervisor import notify, report_to_supervisor

_STOP_WITHIN_S = 4.0
_WAIT_FOR_LOCKS_S = 60.0
_OPEN_FILES = 65_536


class Process:
    """What a service and a cluster's worker share: their parts, their health and their shutdown."""

    def __init__(self, context: ProcessContext, sockets: Iterable[socket.socket]) -> None:
        self.context = context
        self._held_sockets = list(sockets)
        self.runners: list[Runner] = []
        self.ready = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        context.healthy = lambda: self.health().ok

    def health(self) -> ProcessHealth:
        health = ProcessHealth()
        if problem := self.context.directory.problem:
            health.problems["database"] = [problem]
        if warning := unreadable.warning(self.context.knowledge.engine):
            health.warnings["database"] = [warning]
        if not self.ready.is_set():
            health.problems["service"] = ["It is starting or stopping."]
        for runner in self.runners:
            _add_sentences(health.problems, runner.name, runner.problems())
            _add_sentences(health.warnings, runner.name, list(runner.warnings.values()))
            health.overloaded |= runner.overloaded
        return health

    def stop(self) -> None:
        if not self._ended.done():
            self._ended.set_result(None)

    async def run(self) -> None:
        """Until `stop` is called, or a part ends."""
        self._start_part(self._start_patiently(), ends=False)
        try:
            await self._ended
        finally:
            self.ready.clear()
            notify("STOPPING=1")
            await self._shut_down()

    async def _start_patiently(self) -> None:
        """On a large site, the parts that have started keep the database busy while the rest start."""
        with self.context.knowledge.waiting_for_locks(_WAIT_FOR_LOCKS_S):
            await self._start()

    async def _start(self) -> None:
        raise NotImplementedError

    def _become_ready(self) -> None:
        self.ready.set()
        self._start_part(report_to_supervisor())

    def _start_part(self, work: Coroutine[Any, Any, None], *, ends: bool = True) -> None:
        """A part that fails ends the whole process, for its supervisor to start again."""

        def finished(task: asyncio.Task[None]) -> None:
            error = None if task.cancelled() else task.exception()
            while isinstance(error, BaseExceptionGroup):
                error = error.exceptions[0]
            if error is not None and not self._ended.done():
                self._ended.set_exception(error)
            elif ends:
                self.stop()

        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(finished)

    async def _shut_down(self) -> None:
        """Last started, first stopped: samples stop coming before the rest stops passing them on."""
        starting, *parts = self._tasks
        for task in [starting, *reversed(parts)]:
            task.cancel()
            await asyncio.wait([task], timeout=_STOP_WITHIN_S)
        for sock in self._held_sockets:
            sock.close()
        self.context.knowledge.close()


def _add_sentences(by_component: dict[str, list[str]], component: str, sentences: list[str]) -> None:
    """A worker has a runner of each name for each shard, and they often say the same."""
    if sentences:
        by_component[component] = list(dict.fromkeys([*by_component.get(component, []), *sentences]))


def run_process(make: Callable[[], Process]) -> None:
    """Runs until SIGTERM or Ctrl-C."""

    async def main() -> None:
        loop = asyncio.get_running_loop()
        # A locked database holds a thread for seconds, and must not keep the others from an alert.
        loop.set_default_executor(ThreadPoolExecutor(64))
        process = make()
        for number in (signal.SIGINT, signal.SIGTERM):
            with suppress(NotImplementedError):
                loop.add_signal_handler(number, process.stop)
        await process.run()

    _allow_more_open_files()
    # The default spends a twentieth of the CPU on searching for cycles among the wearers' state.
    gc.set_threshold(20_000)
    with asyncio.Runner(loop_factory=_new_loop) as runner:
        runner.run(main())


def _allow_more_open_files() -> None:
    """Each device takes one, and macOS allows 256 unless asked."""
    with suppress(ImportError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        for wanted in (_OPEN_FILES, hard, 10_240):
            if 0 <= soft < wanted <= _OPEN_FILES:
                with suppress(ValueError, OSError):
                    resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                    return


def _new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:
        # paho needs to watch sockets, which Windows's default loop cannot.
        return asyncio.SelectorEventLoop()
    return uvloop.new_event_loop()
