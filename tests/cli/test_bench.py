"""kinsym bench: the script against formulas, and the three fits against each other. No time is asserted."""

import json
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import kinsym
from kinsym.bench import race
from kinsym.bench.script import Script
from kinsym.bench.verdict import Verdict
from kinsym.cli.bench import bench
from kinsym.fitting import pose

MECHANISMS = Path(__file__).parents[2] / "mechanisms"
TIMES = np.array([3.0, 0.0, 0.5, 1.0, 2.0, 2.0, 4.0])
SINCE = np.maximum(TIMES - 0.7, 0)


@pytest.fixture(autouse=True)
def once(monkeypatch):
    monkeypatch.setattr(race, "_SECONDS", 0.0)


def figures(capsys, *arguments):
    arguments = [str(MECHANISMS / each) if (MECHANISMS / each).is_file() else each for each in arguments]
    assert bench.main([*arguments, "--json", "-"], standalone_mode=False) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 A -> B : k\n[A]0 = 1\nobserve y = 3*[A] + t", 3 / (1 + 2 * TIMES) + TIMES),
        (
            "A -> B : k\n[A]0 = 1\nat 2: add 0.5 to A\nobserve y = [A]",
            np.exp(-TIMES) * (1 + (TIMES >= 2) * math.e**2 / 2),
        ),
        ("A -> B : k\n[A]0 = 1\nbegin at 0.7\nobserve y = [B]", 1 - np.exp(-SINCE)),
        ("A + C -> B : k\nhold C\n[C]0 = 2\n[A]0 = 1\nobserve y = d[B]/dt", 2 * np.exp(-2 * TIMES)),
    ],
)
def test_the_script_solves_the_mechanism(text, expected):
    objective = pose(kinsym.parse(text + "\nk ~ 1"), kinsym.Data(TIMES, expected, ["y"]), {}).objective
    assert Script(objective, 1e-10).course(np.ones(1), 0)[:, 0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "arguments",
    [
        ("no_oxidation.kin", "no_oxidation.csv"),
        ("arrhenius.kin", "arrhenius.toml"),
        ("abc.kin", "abc_spectra.csv", "--baseline", "shared", "--dark", "C"),
    ],
)
def test_all_three_agree_and_exact_derivatives_are_the_most_accurate(capsys, arguments):
    exact, numeric, script = figures(capsys, *arguments)["entries"].values()
    for name, found in exact["parameters"].items():
        assert script["parameters"][name]["value"] == pytest.approx(found["value"], abs=0.01 * found["error"])
        assert script["parameters"][name]["error"] == pytest.approx(found["error"], rel=0.01)
    assert exact["error_of_derivatives"] < numeric["error_of_derivatives"] < 1e-3
    assert 1e-7 < script["error_of_derivatives"] < 1e-2
    assert exact["evaluations"] < numeric["evaluations"]
    assert exact["evaluations_with_derivatives"] > 0 == script["evaluations_with_derivatives"]


def test_missing_starts_are_not_the_answer():
    model = kinsym.parse("A -> B : k\n[A]0 = 1")
    data = kinsym.Data(TIMES, np.exp(-3 * TIMES) + np.random.default_rng(0).normal(0, 1e-3, 7), ["A"])
    record = Verdict(race.race(model, data, {})).to_dict()
    assert record["starts"]["k"] == pytest.approx(1.5, rel=0.02)
    assert record["search_seconds"] > 0
    assert record["entries"]["scipy"]["parameters"]["k"]["value"] == pytest.approx(3, rel=0.02)


def test_where_the_script_cannot_follow_the_other_two_are_shown(capsys):
    entries = figures(capsys, "abc.kin", "abc.csv", "--noise", "proportional")["entries"]
    assert "noise that is not white" in entries["scipy"]["absent"]
    assert entries["exact"]["at_best_optimum"] and entries["numeric"]["at_best_optimum"]


def test_a_loss_is_told():
    finished = race.race(kinsym.load(MECHANISMS / "abc.kin"), str(MECHANISMS / "abc.csv"), {})
    finished.entries["exact"].seconds = 3.0
    finished.entries["scipy"].seconds = 1.0
    assert "kinsym loses: exact derivatives take 3.0 times as long as the scipy script." in str(Verdict(finished))
    finished.entries["scipy"].seconds = 4.0
    words = " ".join(str(Verdict(finished._replace(preparation=4.5))).split())
    assert "loses a single fit to the script, and is ahead from 5 fits on" in words


WAVE = "observe y = sin(w*t)\nw ~ "


def wave():
    """Simulated. Its sum of squares has a valley for every 0.3 in w."""
    times = np.linspace(0, 20, 80)
    return kinsym.Data(times, np.sin(2 * times) + np.random.default_rng(0).normal(0, 0.01, 80), ["y"])


def test_missing_starts_move_nearer_until_they_lead_to_the_optimum():
    stages = []
    verdict = Verdict(race.race(kinsym.parse(WAVE + "? in [0.5, 5]"), wave(), {}, stages.append))
    record = verdict.to_dict()
    assert 1.5 < record["starts"]["w"] < 1.99
    assert record["entries"]["exact"]["parameters"]["w"]["value"] == pytest.approx(2, rel=1e-3)
    assert "From further away" in " ".join(str(verdict).split())
    assert "Searching for starts" in stages


def test_where_no_start_leads_there_that_is_said(monkeypatch):
    monkeypatch.setattr(race, "DISPLACEMENTS", (2.0,))
    record = Verdict(race.race(kinsym.parse(WAVE + "? in [0.5, 5]"), wave(), {})).to_dict()
    assert record["best_ssq"] == pytest.approx(80e-4, rel=0.3)
    assert "no fit reaches the best optimum" in record["verdict"][0]


def test_each_row_says_which_derivatives_gave_its_errors(capsys):
    entries = figures(capsys, "abc.kin", "abc.csv")["entries"]
    assert [each["errors_from"] for each in entries.values()] == ["exact", "exact", "differences"]


def test_time_that_goes_to_other_programs_is_not_counted(monkeypatch):
    monkeypatch.setattr(race, "_COARSE_CLOCK", False)
    clocks = SimpleNamespace(perf_counter=iter([0.0, 4.0]).__next__, process_time=iter([0.0, 1.0]).__next__)
    monkeypatch.setattr(race, "time", clocks)
    assert race._Stopwatch([]).least(lambda: None) == 1.0
