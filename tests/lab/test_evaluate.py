"""`fallwise evaluate`, on a corpus so plain that every figure can be worked out by hand."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from fallwise.algorithms import registry
from fallwise.algorithms.base import Algorithm, Trained
from fallwise.algorithms.cutters import PeakCutter
from fallwise.algorithms.model import read_model
from fallwise.cli import build_app
from fallwise.corpus import Recording, write_corpus
from fallwise.errors import FallwiseError
from fallwise.lab.evaluation import cache
from fallwise.lab.evaluation.trial import degraded
from fallwise.lab.splits import folds_by_dataset, folds_by_person, read_folds
from fallwise.lab.training import people_trained_on
from fallwise.simulator import simulate

HOSTILE = "<script>alert(1)</script>"


class Loud(Algorithm):
    """A plug-in for which anything over 3 g is a fall."""

    name, sign = "loud", 1

    def __init__(self):
        self.trained_on = []

    def cutter(self, parameters):
        return PeakCutter(before=50, after=100, radius=50, wake_g=1.5)

    def features(self, windows, parameters):
        return np.linalg.norm(windows[:, 50], axis=1, keepdims=True)

    def train(self, examples, position, seed):
        self.trained_on.append({example.person for example in examples})
        return Trained({"nothing.bin": b"0"})

    def load(self, weights, parameters):
        return self

    def score(self, features):
        return 1 / (1 + np.exp(self.sign * (3 - features[:, 0])))


class Contrary(Loud):
    name, sign = "contrary", -1


def jolts(seconds, **peaks_g):
    acc_g = np.tile(np.float32([0, 0, 1]), (seconds * 50, 1))
    for at, peak_g in peaks_g.items():
        acc_g[int(at[3:]) * 50 - 5 :][:11, 2] += (peak_g - 1) * np.bartlett(11)
    return acc_g


def recordings():
    """Of each person's four falls, one is too soft and one has its jolt 8 s from the labelled impact."""
    for number in range(4):
        who = {"dataset": ("north", "../south")[number % 2], "subject": str(number), "position": "waist"}
        falls = [jolts(20, at_5=6), jolts(20, at_5=5), jolts(20, at_5=2.5), jolts(20, at_13=6)]
        for at, acc_g in enumerate(falls):
            yield Recording(acc_g, 50, f"fall-{at}", is_fall=True, impact_s=5, activity=HOSTILE, **who)
        for at, acc_g in enumerate([jolts(30, at_5=4, at_20=4), *[jolts(10, at_5=2)] * 4]):
            yield Recording(acc_g, 50, f"act-{at}", is_fall=False, activity="acts", **who)
        day_g = jolts(240, at_10=4, at_14=4, at_100=4)
        yield Recording(day_g, 50, "day", is_fall=False, activity="free living", **who)


@pytest.fixture
def loud(monkeypatch):
    plugged = registry.algorithms() | {"loud": Loud(), "contrary": Contrary()}
    monkeypatch.setattr(registry, "algorithms", lambda: plugged)
    return plugged["loud"]


@pytest.fixture
def fallwise(loud, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_corpus(tmp_path / "corpus.parquet", recordings())

    def run(command, options):
        arguments = [command, "--corpus", "corpus.parquet", "--position", "waist", "--json", *options.split()]
        result = CliRunner().invoke(build_app(), arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return [json.loads(line) for line in result.stdout.splitlines()]

    return run


def results(tmp_path):
    return json.loads((tmp_path / "evaluation/results.json").read_text())


def test_it_counts_as_the_manual_says(fallwise, tmp_path):
    (row,) = fallwise("evaluate", "--algorithm loud --folds 2")
    assert (row["people"], row["falls"], row["scripted_recordings"]) == (4, 16, 20)
    assert row["found"] == {"value": 0.5, "low": 0.5, "high": 0.5}
    assert row["found_degraded"]["value"] == 0 and row["found_degraded"]["high"] > 0
    assert row["alarmed_share"]["value"] == 0.2
    assert row["false_alarms_per_day"]["value"] == 2 * 86_400 / 240
    assert row["delay_s"]["value"] == pytest.approx(2)
    assert row["window_f2"]["value"] == pytest.approx(5 * 2 / (5 * 2 + 4 * 2 + 5), abs=1e-4)
    (run,) = results(tmp_path)["runs"]
    assert len(run["by_dataset"]) == 2 and len(run["by_activity"]) == 6
    settings = run["by_position"][0]["settings"]
    assert (settings["n_plus_1"]["found"]["value"], settings["still"]["found"]["value"]) == (0, 0.5)
    assert run["after_the_fall"] == [
        {"position": "waist", "afterwards": "stays down", "falls": 8, "still": 1, "recovered": 0}
    ]


@pytest.mark.parametrize("split", ["person", "dataset"])
def test_nobody_is_scored_by_a_model_that_saw_them(fallwise, loud, tmp_path, split):
    fallwise("evaluate", f"--algorithm loud --split {split} --folds 2")
    folds = read_folds(tmp_path / "evaluation/folds.json")[split]
    everyone = {recording.person for recording in recordings()}
    assert loud.trained_on == [everyone - set(people) for people in folds.values()]
    kept = [read_model(path) for path in (tmp_path / "evaluation/models" / split).glob("*/loud-waist")]
    assert sorted(map(sorted, loud.trained_on)) == sorted(sorted(people_trained_on(m.card)) for m in kept)


def test_folds_follow_the_seed_and_can_be_used_again(fallwise, tmp_path):
    many = [replace(each, subject=str(at)) for at, each in enumerate(recordings())]
    assert folds_by_person(many, 4, 0) == folds_by_person(many[::-1], 4, 0) != folds_by_person(many, 4, 1)
    fallwise("evaluate", "--algorithm loud --folds 2 --out first")
    fallwise("evaluate", "--algorithm loud --folds-from first/folds.json")
    assert read_folds(tmp_path / "evaluation/folds.json") == read_folds(tmp_path / "first/folds.json")


def test_a_second_run_trains_nothing_until_the_recordings_change(fallwise, loud, tmp_path):
    first = fallwise("evaluate", "--algorithm loud --folds 2")
    assert fallwise("evaluate", "--algorithm loud --folds 2") == first
    assert fallwise("evaluate", "--algorithm loud --models-from evaluation --out other") == first
    assert len(loud.trained_on) == 2
    write_corpus(tmp_path / "corpus.parquet", (replace(r, acc_g=r.acc_g * 1.3) for r in recordings()))
    assert fallwise("evaluate", "--algorithm loud --folds 2")[0]["found"]["value"] == 0.75
    assert len(loud.trained_on) == 4


def test_the_cache_follows_the_code_of_its_own_algorithm_alone():
    own = cache._with_imports([cache._PACKAGE / "algorithms/methods/context/__init__.py"])
    names = {file.name for file in own}
    assert {"network.py", "augment.py", "cutters.py"} <= names and "window_classifiers.py" not in names


def test_saved_models_are_refused_for_folds_that_they_saw(fallwise):
    fallwise("evaluate", "--algorithm loud --folds 2")
    fallwise("evaluate", "--algorithm loud --folds 4 --out four")
    with pytest.raises(FallwiseError, match="was trained on"):
        fallwise("evaluate", "--algorithm loud --models-from four --folds-from evaluation/folds.json")


def test_two_algorithms_are_compared_at_equal_false_alarm_rates(fallwise, tmp_path):
    fallwise("evaluate", "--algorithm loud --algorithm contrary --folds 2")
    compared = [row for row in results(tmp_path)["comparisons"] if row["kind"] == "alarmed_share"]
    assert {(row["found"]["value"], row["other_found"]["value"]) for row in compared} == {(0.5, 0)}


def test_it_warns_of_a_model_that_was_trained_on_the_people_it_is_scored_on(fallwise, tmp_path):
    fallwise("train", "--algorithm loud")
    fallwise("evaluate", "--model trained/loud-waist")
    assert "trained on 4 of the 4 people" in results(tmp_path)["warnings"][0]
    assert "trained on 4 of the 4 people" in (tmp_path / "evaluation/report.html").read_text()


def test_the_report_needs_nothing_else_and_keeps_labels_as_text(fallwise, tmp_path):
    fallwise("evaluate", "--algorithm loud --folds 2")
    page = (tmp_path / "evaluation/report.html").read_text()
    assert "waist: miss" in page and "waist: false alarm" in page and "<polyline" in page
    assert "&lt;script&gt;" in page
    assert not [word for word in ("<script", "http", "src=", "href=") if word in page]


def test_a_card_takes_its_figures_from_an_evaluation(fallwise, tmp_path):
    fallwise("evaluate", "--algorithm loud --folds 2")
    fallwise("train", "--algorithm loud --figures evaluation")
    card = read_model(tmp_path / "trained/loud-waist").card
    assert card.figures["unseen_people"]["waist"]["found"]["value"] == 0.5


def test_training_leaves_out_the_held_out_people(fallwise, loud, tmp_path):
    public = [replace(each, dataset="sisfall", subject=f"SA1{each.subject}") for each in recordings()]
    write_corpus(tmp_path / "corpus.parquet", [*public, replace(public[0], subject="SA16")])
    fallwise("train", "--algorithm loud")
    assert loud.trained_on == [{f"sisfall/SA1{number}" for number in range(4)}]


@pytest.mark.parametrize(
    ("command", "options", "words"),
    [
        ("evaluate", "--algorithm nothing", "no algorithm 'nothing'"),
        ("evaluate", "--position ankle", "no position 'ankle'"),
        ("evaluate", "--corpus missing", "no recordings at missing"),
        ("evaluate", "--folds-from corpus.parquet", "not a folds.json"),
        ("evaluate", "--model context-waist --split person", "scores ready models"),
        ("evaluate", "--out corpus.parquet/out", "Cannot write"),
        ("train", "--algorithm loud --position wrist", "no falls at the wrist"),
        ("train", "--name ../up", "cannot name a model"),
        ("train", "--figures missing", "holds no results"),
    ],
)
def test_a_mistake_is_named(fallwise, command, options, words):
    with pytest.raises(FallwiseError, match=words):
        fallwise(command, options)


def test_a_degraded_recording_is_what_a_cheap_watch_sees():
    cheap = degraded(Recording(jolts(10, at_5=6) + 0.003, 50, "fall", is_fall=True))
    assert (cheap.rate_hz, len(cheap.acc_g), cheap.acc_g.max(), cheap.impact_s) == (32, 320, 2, 5)
    assert not (cheap.acc_g * 64 % 1).any()


def a_night():
    """Two minutes of slow rolling, with three of stillness on either side."""
    angle = np.pad(np.sin(np.arange(120 * 50) / 25), 180 * 50)
    return np.column_stack([np.sin(angle), np.zeros_like(angle), np.cos(angle)]).astype(np.float32)


def test_questions_and_pages_are_counted_apart_and_spliced_rows_are_marked(fallwise, loud, tmp_path):
    lender = {"dataset": "nights", "subject": "p005", "position": "waist", "activity": "free living"}
    walker = {"dataset": "north", "subject": "0", "position": "waist", "activity": "free living"}
    recovers_g = simulate([("walk", 20), ("fall", 4), ("walk", 36)], "waist", seed=0).acc_g
    more = [
        Recording(a_night(), 50, "night", is_fall=False, **lender),
        Recording(recovers_g, 50, "stumble", is_fall=False, **walker),
    ]
    renamed = [replace(each, recording=f"{each.recording}-{n}") for each in recordings() for n in range(2)]
    write_corpus(tmp_path / "corpus.parquet", [*renamed, *more])
    fallwise("evaluate", "--algorithm loud --folds 2")
    rows = {(row["recordings"], row["story"]): row for row in results(tmp_path)["runs"][0]["wear"]}

    days = (4 * 240 + 60) / 86_400
    assert rows["free living: north", "as recorded"]["questions"]["value"] == pytest.approx(9 / days)
    assert rows["free living: north", "as recorded"]["pages"]["value"] == pytest.approx(8 / days)
    assert rows["free living: nights", "as recorded"]["pages"]["value"] == 0
    falls = rows["falls", "as recorded"]
    assert (falls["spliced"], falls["count"], falls["pages"]["value"]) == (False, 32, 0.5)
    for story in ("stays down", "struggles", "after long rest"):
        assert rows["falls", story]["spliced"] and rows["falls", story]["pages"]["value"] > 0
        assert rows["falls", story]["paged_minus_as_recorded"]["value"] == 0
        assert rows["falls", story]["page_delay_s"]["value"] == pytest.approx(30, abs=1)
    assert all("nights/p005" not in people for people in loud.trained_on)
    assert "struggles (spliced)" in (tmp_path / "evaluation/report.html").read_text()


def test_data_sets_can_share_folds():
    many = [replace(each, dataset=f"set-{each.subject}") for each in recordings()]
    assert list(folds_by_dataset(many, 2)) == ["set-0+set-2", "set-1+set-3"]
    assert len(folds_by_dataset(many)) == 4
