"""Follows the wearer after the impact of each open fall, and pages or ends the suspected ones.

The device's own timeline decides, by the rules of the second look. The service's clock decides when the
samples stop: `due_at` is always the moment at which the incident pages unless more of them come.
"""

import math
from dataclasses import dataclass

from fallwise.domain.incidents import SILENT_AFTER_S, Event, Evidence, Incident
from fallwise.domain.internal_messages import LATE_S, DeviceReport
from fallwise.messages import State
from fallwise.planner import second_look
from fallwise.planner.context import PlannerContext
from fallwise.planner.dispatch import Dispatcher
from fallwise.planner.recent_activity import RecentActivity
from fallwise.planner.second_look import Decision, Look

_AFTERMATH_S = 60
"""At least this much of what follows an impact is kept."""

_OVERDUE_S = 3.0
"""Once the Monitor has found the samples overdue, a watch waits this much longer for them."""

_HEARD_LATELY_S = 5.0


@dataclass(slots=True)
class FallWatch:
    """Decides suspected falls by what follows their impact."""

    context: PlannerContext
    dispatcher: Dispatcher
    restarted_at: float = -math.inf

    def start(self, incident: Incident, asked_at: float) -> None:
        """Starts the grace time, and the watch if the incident gets one."""
        grace_s = self.context.grace_s(incident.wearer)
        watch_s = self.context.watch_s(incident.wearer)
        incident.due_at = incident.grace_ends_at = asked_at + grace_s
        if watch_s > grace_s and self._may_be_watched(incident):
            incident.watch_ends_at = asked_at + watch_s

    def review(self, incident: Incident) -> None:
        """Ends the watch of a suspected fall whose path has changed to one that has none."""
        if incident.is_watched:
            incident.due_at = incident.grace_ends_at
            if not self._may_be_watched(incident):
                incident.watch_ends_at = None

    def note(self, incident: Incident, activity: RecentActivity, now: float) -> None:
        """Only the device that felt the impact counts: another may lie on a table, or be in other hands."""
        step = activity.step
        if incident.detection is None or step.device != incident.device:
            return
        cut = incident.detection.cut
        if step.until_s - cut.impact_s <= incident.watched_until_s:
            return
        before = _seen_of(incident)
        incident.heard_at = now
        incident.unheard_since_restart = False
        incident.resting_until = 0.0
        incident.samples_stopped = activity.has_stopped
        if step.epoch == cut.epoch:
            look = self._look(incident)
            keep_s = max(_AFTERMATH_S, math.ceil(look.watch_ends_s or look.grace_ends_s))
            incident.watched_until_s = step.until_s - cut.impact_s
            incident.aftermath = activity.extend(incident.aftermath, cut, keep_s)
        elif incident.state == State.SUSPECTED:
            # After a reset of the device's clock, nothing says how much of the watch was seen.
            incident.watch_ends_at = None
            incident.due_at = incident.grace_ends_at or incident.due_at
        start_s, seconds = activity.after(cut)
        if len(seconds) > len(step.seconds):
            incident.recent = seconds[-second_look.RECENT_S :]
        else:
            incident.recent = (incident.recent + seconds)[-second_look.RECENT_S :]
        incident.still = second_look.is_still(incident.recent, start_s + len(seconds))
        incident.seen_late = step.catching_up or now - (step.until_s + step.offset_s) > LATE_S
        if _seen_of(incident) != before:
            self.context.save_incident(incident)

    def hear(self, incident: Incident, report: DeviceReport) -> None:
        """A device that saves its battery sends only heartbeats while nothing moves."""
        if incident.device != report.device or report.heard_at - incident.heard_at <= SILENT_AFTER_S:
            return
        incident.unheard_since_restart = False
        incident.resting_until = report.heard_at + self.context.silence_s(report.wearer)
        if incident.recent and not incident.seen_late:
            incident.still = True
            incident.recent = ""
            self.context.save_incident(incident)
        if incident.state == State.SUSPECTED and incident.path == "dropped":
            self._page_unless_heard_by(incident, incident.resting_until)

    def conclude(self, incident: Incident, now: float) -> None:
        """Settles a suspected fall if its seconds allow that, and else moves its timer along."""
        if incident.state != State.SUSPECTED or incident.detection is None:
            return
        look = self._look(incident)
        if decision := second_look.decide(look, incident.aftermath, incident.watched_until_s):
            # One batch can hold minutes. What counts is how the wearer was at the deciding second.
            walked = decision.evidence == "walked"
            incident.still = not walked and second_look.was_still_at(incident.aftermath, decision.after_s)
            incident.seen_late |= incident.watched_until_s - decision.after_s > LATE_S
            self._settle(incident, decision, now)
        elif look.watch_ends_s is not None:
            self._go_on_watching(incident, look, now)

    def time_out(self, incident: Incident, now: float) -> None:
        """Settles a suspected fall whose timer has ended before its samples could."""
        evidence: Evidence = "no_walk"
        if incident.path == "dropped":
            evidence = "dropped"
        elif incident.samples_have_ended(now):
            evidence = "silent"
        elif incident.still or incident.path == "weak":
            evidence = "still"
        elif incident.familiar and now - incident.heard_at < _HEARD_LATELY_S:
            evidence = "familiar"
        elif incident.watch_ends_at is not None and second_look.has_lain_still(incident.aftermath):
            evidence = "still"
        after_s = max(self._look(incident).grace_ends_s, incident.watched_until_s)
        self._settle(incident, Decision(evidence, after_s), now)

    def resume(self, incident: Incident, now: float) -> None:
        """After a restart, a watch that was going on gives the device time to connect again."""
        incident.unheard_since_restart = incident.detection is not None and not incident.samples_stopped
        if incident.is_watched and not incident.samples_stopped and self._would_go_on(incident):
            self.restarted_at = now
            self._page_unless_heard_by(incident, max(now + SILENT_AFTER_S, incident.resting_until))

    def _may_be_watched(self, incident: Incident) -> bool:
        """If a wearer needs a visit, a doubtful fall pages whatever follows. A watch would only delay it."""
        visit = self.context.directory.wearer(incident.wearer).visit_after_recovery
        return incident.path == "dropped" or (incident.path == "doubtful" and not visit)

    def _look(self, incident: Incident) -> Look:
        grace_ends_s = incident.asked_after_s + self.context.grace_s(incident.wearer)
        watch_ends_s = None
        if incident.watch_ends_at is not None:
            watch_ends_s = max(incident.asked_after_s + self.context.watch_s(incident.wearer), grace_ends_s)
        return Look(
            path=incident.path,
            position=incident.detection.cut.position if incident.detection else "",
            grace_ends_s=grace_ends_s,
            watch_ends_s=watch_ends_s,
            familiar=incident.familiar,
            device_dropped=incident.device_dropped or incident.path == "dropped",
        )

    def _go_on_watching(self, incident: Incident, look: Look, now: float) -> None:
        assert incident.grace_ends_at is not None
        if incident.watched_until_s >= look.grace_ends_s:
            # In a backlog the device's timeline runs ahead of the service's clock.
            incident.grace_ends_at = min(incident.grace_ends_at, now)
        if incident.resting_until and incident.path == "dropped":
            self._page_unless_heard_by(incident, incident.resting_until)
        elif self._would_go_on(incident):
            silent_at = incident.heard_at + (_OVERDUE_S if incident.samples_stopped else SILENT_AFTER_S)
            if 0 <= now - self.restarted_at < SILENT_AFTER_S:
                silent_at = max(silent_at, self.restarted_at + SILENT_AFTER_S)
            self._page_unless_heard_by(incident, silent_at)
        else:
            incident.due_at = incident.grace_ends_at

    def _would_go_on(self, incident: Incident) -> bool:
        """Whether the watch would go on if the grace time ended with the samples so far."""
        if incident.path == "dropped" or incident.watched_until_s >= self._look(incident).grace_ends_s:
            return True
        return not (incident.still or incident.familiar or second_look.has_lain_still(incident.aftermath))

    def _page_unless_heard_by(self, incident: Incident, at: float) -> None:
        if incident.grace_ends_at is not None and incident.watch_ends_at is not None:
            incident.due_at = min(max(at, incident.grace_ends_at), incident.watch_ends_at)

    def _settle(self, incident: Incident, decision: Decision, now: float) -> None:
        """A shadow's incident closes where another would page, since nobody would answer it."""
        incident.evidence = decision.evidence
        incident.decided_after_s = round(decision.after_s, 1)
        needs_visit = self.context.directory.wearer(incident.wearer).visit_after_recovery
        if decision.evidence == "walked" and (incident.shadow or not needs_visit):
            event = Event.WALKED
        elif decision.evidence == "familiar" or incident.shadow:
            event = Event.RECOGNISED
        else:
            event = Event.GRACE_ENDED
        self.dispatcher.apply(incident, event, now)


def _seen_of(incident: Incident) -> tuple[object, ...]:
    """What is stored when new samples change it."""
    return (
        incident.still,
        incident.aftermath,
        incident.samples_stopped,
        incident.seen_late,
        incident.unheard_since_restart,
    )
