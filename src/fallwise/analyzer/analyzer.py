"""The Analyzer: windows go in, detections come out."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from fallwise.algorithms.base import Learner
from fallwise.algorithms.catalog import ModelCatalog
from fallwise.algorithms.model import Model, ModelCard
from fallwise.analyzer.fusion import Fusion, PairScorer, margin
from fallwise.analyzer.learners import Learners, Memories
from fallwise.analyzer.personal import Personal, RaisedThreshold, memory_name
from fallwise.domain.directory import Directory
from fallwise.domain.internal_messages import (
    Cut,
    Detection,
    DetectionBatch,
    Feedback,
    Role,
    WindowBatch,
    Windows,
)
from fallwise.errors import ModelError
from fallwise.signals import MIN_USEFUL_RATE_HZ, RATE_HZ, Floats

__all__ = ["Analyzer", "Memories", "counts", "detection"]

_ROUNDING = 1e-5

Scored = list[tuple[Windows, Floats]]
"""A window that does not count scores -1."""


def detection(card: ModelCard, cut: Cut, score: float, threshold: float, features: bytes = b"") -> Detection:
    confident = score >= max(card.confident, threshold)
    return Detection(
        cut=cut,
        model=card.name,
        algorithm=card.algorithm,
        score=score,
        threshold=threshold,
        n=card.n,
        confident=confident,
        features=features,
        calibrated=card.calibrated,
    )


def counts(card: ModelCard, cut: Cut, score: float, threshold: float) -> bool:
    """Whether the Planner must see a window: a detection, a weak candidate or a dropped device."""
    if score >= threshold:
        return True
    if not card.calibrated or score < 0:
        return False
    # The weak threshold follows the wearer's sensitivity.
    return cut.dropped or (card.weak is not None and score * card.threshold >= card.weak * threshold)


class Analyzer:
    """Scores windows, applies each wearer's threshold and learning, and fuses their devices."""

    def __init__(
        self, catalog: ModelCatalog, memories: Memories | None = None, personal: Personal | None = None
    ) -> None:
        self._catalog = catalog
        self.directory = Directory()
        self._learners = Learners({} if memories is None else memories)
        self.memories = self._learners.memories
        self.changed = self._learners.changed
        self._personal = personal or RaisedThreshold()
        self._live: dict[tuple[str, str], str] = {}
        """Each device's live model."""
        self._fusions: dict[str, Fusion] = {}

    def analyze(self, batch: WindowBatch) -> DetectionBatch:
        return self.detect(batch, self.score(batch))

    def score(self, batch: WindowBatch) -> Scored:
        """Scores each window. A model that fails is named in the batch, and disturbs no other."""
        self._read_reports(batch)
        scored = []
        for windows in batch.windows:
            try:
                scored.append((windows, self._scores(self._catalog[windows.model], windows)))
            except Exception as error:
                batch.failures[windows.model] = _cause(error)
        batch.failures |= self._learners.teach(batch.progress)
        return scored

    def detect(self, batch: WindowBatch, scored: Scored) -> DetectionBatch:
        result = DetectionBatch(
            id=batch.id,
            shard=batch.shard,
            progress=batch.progress,
            devices=batch.devices,
            unreadable=batch.unreadable,
            failures=batch.failures,
            behind_s=batch.behind_s,
            unconfirmed=batch.unconfirmed,
            detections=[found for windows, scores in scored for found in self._detections(windows, scores)],
        )
        if self._fusions:
            self._fuse(result, scored)
        return result

    def learn(self, feedback: Feedback) -> None:
        """Takes in a verdict, unless the wearer's learning is switched off."""
        found = feedback.detection
        wearer = found.cut.wearer
        if not found.features or found.model not in self._catalog or not self._learning(wearer):
            return
        if isinstance(scorer := self._catalog[found.model].scorer, Learner):
            features = np.frombuffer(found.features, np.float32)[None]
            scorer.learn(features, self._learners.memory(wearer, found.model), is_fall=feedback.was_fall)
        elif feedback.was_fall or not (found.is_weak or found.cut.dropped):
            # False alarms of the other paths say nothing about the scores above the threshold.
            name = memory_name(found.cut.device, found.algorithm)
            self._personal.learn(self._learners.memory(wearer, name), feedback)

    def forget(self, wearer: str) -> None:
        self._learners.forget(wearer)

    def _learning(self, wearer: str) -> bool:
        return self.directory.wearer(wearer).learning

    def _read_reports(self, batch: WindowBatch) -> None:
        for report in batch.devices:
            self._live[report.wearer, report.device] = report.model
            if report.fusion or report.wearer in self._fusions:
                fusion = self._fusions.setdefault(report.wearer, Fusion())
                evidence = fusion.evidence_of(report.device)
                evidence.kind = report.fusion
                evidence.able = report.has_gravity and (report.rate_hz or RATE_HZ) >= MIN_USEFUL_RATE_HZ
                with suppress(ModelError):
                    evidence.context_s = self._catalog[report.model].cutter.after / RATE_HZ
                if not any(evidence.kind for evidence in fusion.devices.values()):
                    del self._fusions[report.wearer]

    def _scores(self, model: Model, windows: Windows) -> Floats:
        cuts = windows.cuts
        if isinstance(model.scorer, Learner):
            raw = self._learners.score(model, windows, self._learning)
        elif all(cut.role == Role.FUSION for cut in cuts):
            raw = np.zeros(len(cuts))
        else:
            raw = model.scorer.score(windows.rows())
        scores = _checked(raw, len(cuts), may_abstain=isinstance(model.scorer, Learner))
        rows = np.flatnonzero(scores >= model.card.threshold)
        self._learners.note_detected(cuts[row] for row in rows)
        scores[[cut.role != Role.LIVE and self._idle(cut) for cut in cuts]] = -1
        return scores

    def _idle(self, cut: Cut) -> bool:
        """A standby rests once the live learner knows the wearer. Fusion's windows count only in pairs."""
        if cut.role != Role.STANDBY:
            return cut.role == Role.FUSION
        live = self._live.get((cut.wearer, cut.device), "")
        try:
            return self._learners.covers(cut, self._catalog[live])
        except Exception:
            return False

    def _threshold(self, card: ModelCard, wearer: str) -> float:
        return card.threshold_for(self.directory.wearer(wearer).sensitivity)

    def _detections(self, windows: Windows, scores: Floats) -> Iterator[Detection]:
        card = self._catalog[windows.model].card
        rows = windows.rows()
        lowest = card.lowest_threshold
        if card.weak is not None and card.threshold > 0:
            lowest *= card.weak / card.threshold
        for row in np.flatnonzero((scores >= lowest) | [cut.dropped for cut in windows.cuts]):
            cut = windows.cuts[row]
            threshold = self._threshold(card, cut.wearer)
            if counts(card, cut, scores[row], threshold):
                found = detection(card, cut, float(scores[row]), threshold, rows[row].tobytes())
                yield replace(found, familiar=True) if self._familiar(found) else found

    def _familiar(self, found: Detection) -> bool:
        cut = found.cut
        memory = self.memories.get((cut.wearer, memory_name(cut.device, found.algorithm)))
        if found.is_weak or cut.dropped:
            return False
        if not memory or cut.role == Role.SHADOW or not self._learning(cut.wearer):
            return False
        return self._personal.knows(memory, found)

    def _fuse(self, result: DetectionBatch, scored: Scored) -> None:
        concerned: dict[str, list[Detection]] = {}
        for step in result.progress:
            if fusion := self._fusions.get(step.wearer):
                fusion.evidence_of(step.device).advance(step)
                concerned[step.wearer] = []
        for windows, scores in scored:
            self._record_evidence(windows, scores)
        detections, result.detections = result.detections, []
        for found in detections:
            concerned.get(found.cut.wearer, result.detections).append(found)
        pairs = defaultdict(list)
        for wearer, own in concerned.items():
            fusion = self._fusions[wearer]
            passed, withdrawn = fusion.judge(own)
            result.detections += passed
            result.withdrawn += withdrawn
            for pair in fusion.take_pairs():
                pairs[fusion.evidence_of(pair[0].device).kind or ""].append(pair)
        for name, its_pairs in pairs.items():
            try:
                result.detections += self._pair_detections(self._catalog[name], its_pairs)
            except Exception as error:
                result.failures[name] = _cause(error)

    def _record_evidence(self, windows: Windows, scores: Floats) -> None:
        card = self._catalog[windows.model].card
        for cut, score, row in zip(windows.cuts, scores.tolist(), windows.rows(), strict=True):
            if (fusion := self._fusions.get(cut.wearer)) and cut.role != Role.SHADOW:
                evidence = fusion.evidence_of(cut.device)
                if cut.role == Role.FUSION:
                    evidence.unpaired.append((cut, row))
                elif score >= 0:
                    evidence.margins.append((cut.impact_s, margin(score, self._threshold(card, cut.wearer))))

    def _pair_detections(self, model: Model, pairs: list[tuple[Cut, Floats, Floats]]) -> list[Detection]:
        if not isinstance(model.scorer, PairScorer):
            raise ModelError("It cannot judge two devices at once.")
        cuts, first, second = zip(*pairs, strict=True)
        scores = _checked(model.scorer.score_pairs(np.stack(first), np.stack(second)), len(cuts))
        return [
            detection(model.card, cut, score, threshold)
            for cut, score in zip(cuts, scores.tolist(), strict=True)
            if score >= (threshold := self._threshold(model.card, cut.wearer))
        ]


def _checked(scores: Floats, count: int, *, may_abstain: bool = False) -> Floats:
    checked = np.array(scores, np.float64).reshape(count)
    if not np.isfinite(checked).all():
        raise ModelError("It gave a score that is not a number.")
    # A learner's -1 stands for a wearer whom it does not know yet.
    outside = (checked < -_ROUNDING) | (checked > 1 + _ROUNDING)
    if (wrong := checked[outside & ~(may_abstain & (checked == -1))]).size:
        raise ModelError(
            f"It gave the score {wrong[0]:.3g}, and a score must lie from 0 to 1. "
            "Pass logits or margins through a sigmoid."
        )
    return checked


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, ModelError) else repr(error)
