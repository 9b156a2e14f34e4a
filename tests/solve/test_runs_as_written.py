"""Events, held levels and flows do what a chemist reads in them, or are refused."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import kinsym
from kinsym.base.errors import DataError, FitError, MechanismError, SolveError
from kinsym.fitting import pose
from kinsym.language import parse_mechanism
from kinsym.language.write import write_mechanism

STILL = "A -> B : 0\n[A]0 = 1\nvessel V = 1\nobserve v = V\n"
DECAY = "A -> B : k\nk = 1\n[A]0 = 1\n"
HELD = "HA <=> H+ + A- : equilibrium 1e-5\nhold H+\n[H+]0 = 10^-pH\n[HA]0 = 1\n"
STAT = "HA <=> H+ + A- : equilibrium 1.74e-5\nE -> HA : k\nk ~ 0.1\n[E]0 = 0.1\n[A-]0 = 0.02\n"
TIMES = np.linspace(0, 10, 11)


def solved(text, times, values=None, **options):
    run = kinsym.parse(text).simulate(times, values, **options)
    return dict(zip(run.species, run.concentrations.T, strict=True)) | run.observables


@pytest.mark.parametrize(
    ("event", "concentration", "volume"),
    [
        ("at 1: add volume 1, add 1 to A", 1.5, 2),
        ("at 1: add 1 to A, add volume 1", 1, 2),
        ("at 1: set V = V - 0.5, add volume 0.5", 0.5, 1),
        ("at 1: add volume 1 with A = 3, add volume 2", 1, 4),
        ("when V < 2, after 1: add volume 1, add 1 to A", 1.5, 2),
    ],
)
def test_an_added_volume_takes_its_turn(event, concentration, volume):
    found = solved(STILL + event, [2])
    assert (found["A"][0], found["v"][0]) == pytest.approx((concentration, volume))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("at 1, priority 2: add volume 1, set A = 0", "only action"),
        ("at 1: add volume -0.5", "cannot be negative"),
        ("B <=> C : equilibrium -1", "cannot be negative"),
    ],
)
def test_what_cannot_be_read_so_is_refused(line, message):
    with pytest.raises(MechanismError, match=message):
        kinsym.parse(STILL + line)


def test_a_held_level_follows_an_event():
    assert solved(HELD + "pH = 5\nat 1: set pH = 6", [0, 2])["A-"] == pytest.approx([1 / 2, 10 / 11])


def test_a_held_reactant_follows_an_input():
    text = "A + L -> B : 1\nhold L\n[L]0 = 2*level\ninput level\n[A]0 = 1"
    found = solved(text, [1, 2], {"level": ([0, 2], [0, 1])})
    assert found["L"] == pytest.approx([1, 2])
    assert found["A"] == pytest.approx(np.exp([-0.5, -2]), rel=1e-6)
    assert not kinsym.parse(text).warnings


def test_a_level_that_is_not_to_follow_is_written_so():
    """As one from SBML, whose initial assignments hold at the start alone."""
    text = write_mechanism(replace(parse_mechanism(HELD + "pH = 5\nat 1: set pH = 6"), following=()))
    assert solved(text, [2])["A-"] == pytest.approx([0.5])


def test_a_change_that_nothing_follows_is_a_finding():
    result = kinsym.fit("A -> B : k\n[A]0 = L\nL = 1\nat 1: set L = 2", {"t": TIMES, "A": np.exp(-TIMES)})
    assert [each.code for each in result.findings] == ["no-effect"]


def test_an_initial_value_takes_its_input_when_the_reaction_begins():
    model = kinsym.parse("A -> B : 1\n[A]0 = 2*L\ninput L\nbegin at t0\nt0 ~ 1")
    run = model.simulate([3], {"L": ([0, 4], [1, 3])}, sensitivities=True)
    assert run.concentrations[0, 0] == pytest.approx(3 * np.exp(-2), rel=1e-6)  # (2 + t0) exp(t0 - t)
    assert np.ravel(run.sensitivities)[0] == pytest.approx(4 * np.exp(-2), rel=1e-6)


@pytest.mark.parametrize(
    "lines",
    [
        "at 1: set A = [A] - 0.5",
        "at 1: set k = k - 2",
        "vessel V = 1\nfrom 0: feed 0.1*(0.5 - t) with A = 5",
        "vessel V = 1\nat 1: add volume 0.5 - V",
    ],
)
def test_an_amount_that_comes_out_negative_is_refused(lines):
    with pytest.raises(SolveError, match="negative"):
        solved(DECAY + lines, [2])


def test_all_that_there_is_may_be_taken_away():
    found = solved(DECAY + "when [B] > 0.5: set B = [B] - 0.5, A = [A] - 0.5", [2], sensitivities=True)
    assert [*found["A"], *found["B"]] == pytest.approx([0, 0], abs=1e-7)


def test_a_logged_flow_may_only_scatter_below_zero():
    text = STILL + "input F\nfrom 0: feed F"
    assert solved(text, [2], {"F": ([0, 1, 2], [1, -0.01, 0.01])})["v"] == pytest.approx([1.495])
    with pytest.raises(DataError, match="F is a flow rate, and cannot be negative"):
        solved(text, [2], {"F": ([0, 2], [-0.1, -0.1])})


def doses_of_base(k, time):
    """Each turns 0.005 of HA into A-, and is due when the acid formed has reached the level for [H+] = 1e-5."""

    def excess(count):
        return 0.1 * (1 - np.exp(-k * time)) - 1e-5 - 1e-5 * (0.02 + 0.005 * count + 1e-5) / 1.74e-5

    return np.ceil(brentq(excess, -5, 100))


@pytest.mark.parametrize("sensitivities", [False, True])
def test_a_ph_stat_runs_at_every_tolerance(sensitivities):
    model = kinsym.parse(STAT + "when [H+] > 1e-5: add 0.005 to A-\nobserve base = [A-] - [H+]")
    for rtol in np.logspace(-6, -11, 12):
        base = model.simulate([10], rtol=rtol, sensitivities=sensitivities).observables["base"]
        assert base == pytest.approx([0.02 + 0.005 * doses_of_base(0.1, 10)])


def test_a_ph_stat_is_fitted():
    text = STAT + "0 <=> H+ + OH- : equilibrium 1e-14\nvessel V = 1\npH = -log10([H+])\nobserve n = [E]*V\n"
    result = kinsym.fit(
        text + "when pH < 5: add volume 0.005 with OH- = 1", {"t": TIMES, "n": 0.1 * np.exp(-0.12 * TIMES)}
    )
    assert result.values["k"] == pytest.approx(0.12, rel=1e-6)


def test_a_fitted_excess_of_acid_passes_through_zero():
    base = np.array([0, 0.001, 0.002, 0.003])
    text = "0 <=> H+ + OH- : equilibrium 1e-14\n[H+]0 ~ 0.001\nobserve pH = -log10([H+])"
    result = kinsym.fit(text, {"[OH-]0": base, "pH": 14 + np.log10(base + 0.002)})
    assert result.values["[H+]0"] == pytest.approx(-0.002, rel=1e-6)


@pytest.mark.parametrize(("times", "is_a_log"), [(TIMES, True), (np.tile([1.0, 2.0], 6)[:11], False)])
def test_a_log_that_is_no_input_is_doubted(times, is_a_log):
    level = 1 + 0.1 * TIMES
    result = kinsym.fit("A -> B : k*L\n[A]0 = 1\nk ~ 0.1", {"t": times, "L": level, "A": np.exp(-0.2 * level * times)})
    assert any("'input L'" in each.message for each in result.findings) == is_a_log


def test_a_cycle_of_equilibria_is_checked_against_each_experiments_values():
    text = "A <=> B : equilibrium K\nB <=> C : equilibrium 3\nA <=> C : equilibrium 6\nK = 2\nC -> P : k\n[A]0 = 1"
    data = {"t": TIMES, "P": 1 - np.exp(-0.3 * TIMES * 6 / 9)}
    assert kinsym.fit(text, data | {"K": [2.0] * 11}).values["k"] == pytest.approx(0.3)
    with pytest.raises(FitError, match="with the values of"):
        kinsym.fit(text, data | {"K": [4.0] * 11})


def test_a_trial_with_far_more_events_than_readings_is_given_up():
    text = "A -> B : k\n[A]0 = 1\nk ~ 100\nwhen [A] < 0.5: set A = 1"
    assert solved(text, [10])["B"] == pytest.approx([721], abs=1)  # half a unit in each of 1000/log(2) half-lives
    objective = pose(kinsym.parse(text), {"t": TIMES, "B": TIMES}, {}).objective
    assert objective.loss(np.array([10.0])) < np.inf
    assert objective.loss(np.array([100.0])) == np.inf
