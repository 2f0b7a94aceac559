"""The Monitor: packets and the time go in, a batch of windows per shard comes out."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from fallwise.algorithms.base import Learner
from fallwise.algorithms.catalog import ModelCatalog
from fallwise.algorithms.model import Model
from fallwise.algorithms.registry import DEFAULT_ALGORITHM
from fallwise.domain.chunks import Chunk
from fallwise.domain.internal_messages import COMBINED_SCORES, Assignment, Role, WindowBatch
from fallwise.domain.positions import PositionFinder
from fallwise.domain.profiles import DeviceProfile
from fallwise.domain.samples import Samples
from fallwise.domain.summaries import Summaries
from fallwise.errors import ModelError
from fallwise.monitor.arrivals import Arrival, place_all
from fallwise.monitor.batched_timelines import BatchedTimelines
from fallwise.monitor.cursor import ActiveModel
from fallwise.monitor.cutting import cut_windows
from fallwise.monitor.device_state import DeviceState, valid_profile
from fallwise.monitor.placement import follow
from fallwise.monitor.progress import progress_of_samples, progress_of_summaries
from fallwise.topics import shard_of

FirstAssignment = Callable[[str, str, str | None], Assignment]
"""From wearer, device and the position that it hints at. A device never waits for the second loop."""

_SWEEP_S = 0.25
_DEVICES_AT_ONCE = 512
_RETRY_FAILED_S = 600.0
_REJUDGE_AFTER_FAILURE_S = 20.0


def _raise(error: Exception) -> None:
    raise error


class Monitor:
    """Keeps each device's timeline, and cuts from it the windows that its models score."""

    def __init__(
        self,
        catalog: ModelCatalog,
        first_assignment: FirstAssignment,
        position_finder: PositionFinder,
        *,
        shards: int = 1,
        report_every_s: float = 5.0,
        on_fault: Callable[[Exception], None] = _raise,
    ) -> None:
        """If `on_fault` returns, the device at fault starts anew and the others go on."""
        self._catalog = catalog
        self._first_assignment = first_assignment
        self._shards = shards
        self.report_every_s = report_every_s
        self._on_fault = on_fault
        self._devices: dict[tuple[str, str], DeviceState] = {}
        self._touched: dict[DeviceState, None] = {}
        """The devices that the next tick must look at, as an ordered set."""
        self._failed_at: dict[str, float] = {}
        """When each model failed that is out of use for that reason."""
        self._swept_at = -math.inf
        self._position_finder = position_finder
        self.profiles: dict[tuple[str, str], DeviceProfile] = {}
        """What was learnt before a restart, by wearer and device. Each is taken when its device is heard."""
        self.shedding = False
        """Set it under overload: shadow models and the search for positions then pause."""

    def receive(self, wearer: str, device: str, samples: Samples, now: float) -> list[Chunk]:
        """Takes in samples, and returns what the journal must keep of them."""
        return self.receive_all([Arrival(wearer, device, samples, now)])

    def receive_all(self, arrivals: Sequence[Arrival]) -> list[Chunk]:
        """The same for packets of different devices."""
        return place_all(arrivals, self._state_of, self._on_fault)

    def take_extra_work(self, wearer: str, device: str) -> float:
        """How many ordinary messages the device's long or thin ones have been worth since the last call."""
        state = self._devices.get((wearer, device))
        if state is None:
            return 0.0
        work, state.feed.extra_work = state.feed.extra_work, 0.0
        return work

    def move_clock(self, step_s: float) -> None:
        """The service's clock has been set, and no time has passed. All that counts from it goes along."""
        self._failed_at = {name: at + step_s for name, at in self._failed_at.items()}
        for state in self._devices.values():
            state.move_clock(step_s)

    def restore(self, chunk: Chunk, *, judged: bool) -> None:
        """Takes in a journal record. One that was judged serves only as context for what follows."""
        state = self._state_of(chunk.wearer, chunk.device, None, chunk.received_at)
        state.health.heard_at = chunk.received_at
        state.replaying |= not judged
        if chunk.summaries:
            run = state.feed.restore_summaries(chunk)
            state.faults.coverage.hear_summaries(chunk.received_at)
            summaries = Summaries(chunk.origin_s + chunk.first_s, chunk.summaries)
            state.faults.summaries.hear(summaries, chunk.received_at)
            if not state.replaying:
                run.skip_to(run.end)
            return
        state.feed.restore(chunk)
        state.faults.sensor.follow(state.feed.tracks[-1])
        state.faults.coverage.restore(chunk)
        if not state.replaying:
            state.cursors()[-1].skip()

    def assign(self, assignment: Assignment) -> None:
        if state := self._devices.get((assignment.wearer, assignment.device)):
            state.assign(assignment)
            state.swap(self._models_for(assignment, state.placement.position))
            self._touched[state] = None

    def refresh(self, enrolled: Callable[[str, str], bool]) -> None:
        """Follows a change of the enrolled devices, or of the models in the catalog."""
        self._devices = {key: state for key, state in self._devices.items() if enrolled(*key)}
        self.profiles = {key: profile for key, profile in self.profiles.items() if enrolled(*key)}
        self._touched = {s: None for s in self._touched if (s.wearer, s.device) in self._devices}
        for state in self._devices.values():
            if self._models_for(state.assignment, state.placement.position) != state.models:
                self.assign(state.assignment)

    def forget_learning(self, wearer: str) -> None:
        """Forgets up and the usual walk on all the wearer's devices. Their positions stay."""
        self.profiles = {key: profile for key, profile in self.profiles.items() if key[0] != wearer}
        for state in self._devices.values():
            if state.wearer == wearer:
                state.labeller.forget_from(-math.inf)

    def profile_of(self, wearer: str, device: str) -> DeviceProfile:
        return self._devices[wearer, device].profile()

    def abandon(self, models: Iterable[str], now: float) -> None:
        """Puts the default in the place of models that failed, and has it judge what they could not."""
        failed = set(models) - set(self._failed_at)
        if not failed:
            return
        self._failed_at |= dict.fromkeys(failed, now)
        for state in self._devices.values():
            if any(active.model.card.name in failed for active in state.models):
                state.drop(failed, self._models_for(state.assignment, state.placement.position))
                for cursor in state.cursors()[-1:]:
                    cursor.rewind(_REJUDGE_AFTER_FAILURE_S)
                self._touched[state] = None

    def tick(self, now: float, *, final: bool = False, heard_until: float | None = None) -> list[WindowBatch]:
        """Judges what has come. With `final`, no more will.

        A service that is behind has heard its devices only until `heard_until`, so they are not overdue yet.
        """
        if final:
            heard_until = math.inf
        elif heard_until is None:
            heard_until = now
        if final or not 0 <= now - self._swept_at < _SWEEP_S:
            self._sweep(now, heard_until)
        try:
            self._follow_positions()
        except Exception as error:
            self._on_fault(error)
        by_shard: dict[int, list[DeviceState]] = defaultdict(list)
        for state in self._touched:
            by_shard[shard_of(state.wearer, self._shards) if self._shards > 1 else 0].append(state)
        self._touched = {}
        batches = [self._batch(shard, states, now, heard_until) for shard, states in by_shard.items()]
        self.abandon((name for batch in batches for name in batch.failures), now)
        return [batch for batch in batches if batch.progress or batch.devices]

    def _sweep(self, now: float, heard_until: float) -> None:
        """Finds the devices whose samples have stopped, and gives failed models another chance."""
        self._swept_at = now
        self._touched |= {s: None for s in self._devices.values() if s.overdue_at <= heard_until}
        if any(now - at > _RETRY_FAILED_S for at in self._failed_at.values()):
            self._failed_at = {
                name: at for name, at in self._failed_at.items() if now - at <= _RETRY_FAILED_S
            }
            self.refresh(lambda *_: True)

    def _follow_positions(self) -> None:
        due = {state: found for state in self._touched if (found := state.placement.due(state.feed.tracks))}
        if due and not self.shedding:
            states = {state.placement: state for state in due}
            for placement, at_s in follow(
                {s.placement: found for s, found in due.items()}, self._position_finder.classify
            ):
                state = states[placement]
                state.follow_position(at_s)
                state.swap(self._models_for(state.assignment, placement.position), at_s)

    def _state_of(self, wearer: str, device: str, hint: str | None, now: float) -> DeviceState:
        state = self._devices.get((wearer, device))
        if state is None:
            assignment = self._first_assignment(wearer, device, hint)
            profile = valid_profile(self.profiles.pop((wearer, device), None), assignment)
            models = self._models_for(assignment, profile.position or assignment.position)
            state = DeviceState(assignment, models, self._position_finder, profile, now)
            self._devices[wearer, device] = state
        self._touched[state] = None
        return state

    def _models_for(self, assignment: Assignment, position: str) -> list[ActiveModel]:
        """The live model first."""
        choice = assignment.at(position)
        live = self._usable(choice.model) or self._default(position)
        models = [ActiveModel(live, Role.LIVE, position)]
        if isinstance(live.scorer, Learner):
            models.append(ActiveModel(self._default(position), Role.STANDBY, position))
        for name, role in ((choice.shadow, Role.SHADOW), (choice.fusion, Role.FUSION)):
            if name and name != COMBINED_SCORES and (model := self._usable(name)):
                models.append(ActiveModel(model, role, position))
        return models

    def _default(self, position: str) -> Model:
        return self._catalog[self._catalog.name_for(DEFAULT_ALGORITHM, position)]

    def _usable(self, name: str) -> Model | None:
        if name in self._failed_at:
            return None
        try:
            model = self._catalog[name]
            return model if model.cutter and model.scorer else None
        except ModelError:
            return None

    def _batch(self, shard: int, states: list[DeviceState], now: float, heard_until: float) -> WindowBatch:
        batch = WindowBatch(shard=shard)
        for first in range(0, len(states), _DEVICES_AT_ONCE):
            self._judge(states[first : first + _DEVICES_AT_ONCE], batch, now, heard_until)
        return batch

    def _judge(self, states: list[DeviceState], batch: WindowBatch, now: float, heard_until: float) -> None:
        """After an error it tries each half of the devices, to find the one at fault. No cursor has moved."""
        shedding, every_s = self.shedding, self.report_every_s
        try:
            if planned := [(s, each) for s in states for each in s.plan(heard_until, shedding=shedding)]:
                owners, passes = zip(*planned, strict=True)
                timelines = BatchedTimelines(passes)
                # The seconds come first, since the windows need the up that they teach.
                progress = progress_of_samples(timelines, owners) + progress_of_summaries(states)
                cut_windows(timelines, [state.labeller.up for state in owners], batch, now)
                batch.progress += progress
                timelines.finish()
            else:
                batch.progress += progress_of_summaries(states)
            batch.devices += [report for s in states if (report := s.report(now, every_s, shedding=shedding))]
        except Exception as error:
            if len(states) == 1:
                self._on_fault(error)
                del self._devices[states[0].wearer, states[0].device]
            else:
                self._judge(states[: len(states) // 2], batch, now, heard_until)
                self._judge(states[len(states) // 2 :], batch, now, heard_until)
