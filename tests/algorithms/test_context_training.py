"""Training the default detector, on a few simulated people."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

from fallwise.algorithms.base import Example
from fallwise.algorithms.methods.context import budgets, fit
from fallwise.algorithms.methods.context.pool import PeakPool
from fallwise.algorithms.methods.context.upright import up_directions
from fallwise.algorithms.registry import algorithm_named
from fallwise.errors import FallwiseError
from fallwise.lab.training import train_model
from fallwise.offline.pipeline import scan
from fallwise.simulator import simulate
from tests.algorithms import people


def trained(examples):
    return train_model(algorithm_named("context"), examples, people.POSITION, seed=0)


def incident_count(acc_g, model):
    return len(scan(np.arange(len(acc_g)) / 50, acc_g, model, people.POSITION).incidents(model.card))


def check_it_works(model):
    assert [incident_count(people.fall(seed)[0], model) for seed in range(100, 104)] == [1] * 4
    assert incident_count(people.everyday(100, seconds=60), model) == 0


def test_a_seed_gives_one_model_which_tells_new_peoples_falls_from_knocks():
    """With PyTorch installed this covers the network, and without it the trees alone."""
    model, again = trained(people.examples()), trained(people.examples())
    assert (model.card, model.weights) == (again.card, again.weights)
    check_it_works(model)
    assert ("network-sequences-1.onnx" in model.weights) == bool(find_spec("torch"))


def test_without_pytorch_it_trains_the_trees_and_its_card_says_so(monkeypatch):
    monkeypatch.setattr(fit, "find_spec", lambda name: None)
    model = trained(people.examples())
    check_it_works(model)
    assert sorted(model.weights) == ["trees-1.onnx", "trees-2.onnx", "trees-3.onnx"]
    assert "fallwise[network]" in model.card.weaknesses[-1]


def test_too_few_falls_are_refused():
    with pytest.raises(FallwiseError, match="Too few recordings with a fall"):
        trained(people.examples()[:2])


def test_recordings_without_a_jolt_are_refused():
    with pytest.raises(FallwiseError, match="check that the samples are in g"):
        trained([replace(example, acc_g=example.acc_g / 9.81) for example in people.examples()])


def test_a_person_belongs_to_one_third_and_each_third_has_falls():
    peaks = PeakPool(people.examples(), np.random.default_rng(0))
    person = peaks.each([example.person for example in peaks.examples])
    assert all(len(set(peaks.third[person == name])) == 1 for name in set(person))
    assert set(peaks.third[peaks.is_fall]) == set(range(fit.THIRDS))


def test_a_threshold_gives_the_false_alarms_that_it_states():
    rng, acc_g = np.random.default_rng(0), np.float32([[0, 0, 1], [0, 0, 2], [0, 0, 1]])
    peaks = PeakPool([Example(acc_g, None, "a/1", "a", "waist", str(at)) for at in range(8000)], rng)
    logits = rng.exponential(1.5, (1, len(peaks)))
    unseen = budgets.UnseenLogits(np.arange(len(peaks)), own=logits, untold=logits)
    scores = budgets.tail_for("waist", peaks, np.ones(8000, bool), unseen).scores(rng.exponential(1.5, 10**6))
    shares = [(scores >= threshold).mean() for threshold in (0.75, 0.5, 0.25)]
    assert shares == pytest.approx([0.01 / 3, 0.01, 0.03], rel=0.3)


def test_nothing_of_a_left_out_person_reaches_a_folds_model(monkeypatch):
    """Their windows are drawn with the rest, and lend them movement. Spoiling those changes nothing."""
    monkeypatch.setattr(fit, "_FEWEST_FALLERS_TO_SHARE", 0)
    examples = people.examples()
    left_out = {examples[0].person}
    trainer = fit.ContextTrainer(examples, seed=0)
    first = trainer.train([people.POSITION], left_out)
    peaks, drawn = trainer._drawn
    theirs = np.array([example.person in left_out for example in examples])
    tainted = theirs[drawn.sources].any(axis=1)
    assert (tainted & ~theirs[drawn.sources[:, 0]]).any()
    drawn.features[tainted] = drawn.plain_features[theirs[peaks.example[drawn.plain_peak]]] = 9
    assert trainer.train([people.POSITION], left_out) == first


def test_up_comes_from_a_persons_walks_and_is_unknown_without_one():
    walk, lying = (simulate([(move, 20)], "waist", seed=0).acc_g for move in ("walk", "lie"))
    recordings = [("a/1", lying), ("a/1", walk), ("a/2", lying)]
    up = up_directions([Example(acc_g, None, person, "a", "waist", "") for person, acc_g in recordings])
    assert up[0] @ walk.mean(axis=0) == pytest.approx(1, abs=0.03)
    assert np.isnan(up[2]).all()
