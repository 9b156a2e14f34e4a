"""Designs against formulas, and against scipy's fits to simulated readings."""

import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, least_squares, minimize_scalar

import kinsym
from kinsym import design
from kinsym.cli import run

STEPS = "A -> B : k1\nB -> C : k2\n[A]0 = 1\nratio = k1/k2\n"
FIXED = kinsym.parse(STEPS + "k1 = 0.7\nk2 = 0.2")
STARTED = kinsym.parse(STEPS + "k1 ~ 0.7\nk2 ~ 0.2")
FIRST = "A -> B : k\n[A]0 = 1\nk ~ 1\n"
SECOND = "A -> B : k, order A = 2\n[A]0 = 1\nk ~ 1\n"
TRUE = np.array([0.7, 0.2])
B = {"times": (0, 20), "only": ["B"]}


def middle(times, k):
    times = np.asarray(times, dtype=float)
    return k[0] / (k[0] - k[1]) * (np.exp(-k[1] * times) - np.exp(-k[0] * times))


def slopes(times, k=TRUE):
    return np.column_stack([middle(times, k + 1e-30j * each).imag * 1e30 for each in np.eye(2)])


def errors(jacobian):
    return np.sqrt(np.linalg.inv(jacobian.T @ jacobian).diagonal())


def early_data(sigma=0.01):
    times = np.linspace(0.2, 3, 12)
    return kinsym.Data(times, middle(times, TRUE) + np.random.default_rng(1).normal(0, sigma, 12), ["B"])


@pytest.mark.parametrize("model", [FIXED, STARTED], ids=["fixed", "started"])
def test_box_and_lucas(model):
    found = design(model, readings=2, **B)
    assert found.times == pytest.approx([1.229, 6.858], abs=1e-3)
    assert found.efficiency > 0.999
    rows, everywhere = slopes(found.times), slopes(np.linspace(0, 20, 4001))
    variances = np.einsum("ti,ij,tj->t", everywhere, np.linalg.inv(rows.T @ rows / 2), everywhere)
    assert variances.max() == pytest.approx(2, abs=1e-4)  # the equivalence theorem


def test_the_efficiency_is_a_close_lower_bound():
    found = design(FIXED, readings=3, **B)
    true = math.sqrt((2 / 3 * 1 / 3) / (1 / 2 * 1 / 2))
    assert true - 0.002 < found.efficiency <= true + 1e-6


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.floats(-6, 6), st.floats(0.3, 10))
def test_one_decay_is_read_at_its_lifetime_in_any_range(exponent, decades):
    k = 10.0**exponent
    found = design(FIRST, times=(0, 10**decades / k), readings=1, only="A", set={"k": k})
    assert found.times == pytest.approx([1 / k], rel=2e-3)


def test_noise_is_not_assumed_in_silence():
    found = design(FIXED, readings=2, **B)
    assert set(found.errors.values()) == {None}
    assert "No noise was given" in str(found)


def test_the_promised_errors_are_those_of_simulated_fits():
    old = early_data()
    found = design(STARTED, old, readings=4, sigma=0.01, absolute_sigma=True, **B)
    fitted = least_squares(lambda k: middle(old.times, k) - old.values[:, 0], TRUE).x
    times = np.append(old.times, found.times)
    noisy = middle(times, fitted) + np.random.default_rng(2).normal(0, 0.01, (500, len(times)))
    fits = np.array([least_squares(lambda k, y=y: middle(times, k) - y, fitted, method="lm").x for y in noisy])
    promised = [found.errors[name] for name in ("k1", "k2", "ratio")]
    assert promised == pytest.approx([*fits.std(axis=0), (fits[:, 0] / fits[:, 1]).std()], rel=0.1)
    assert min(found.times) > 3  # the early part is in hand


@pytest.mark.parametrize("options", [{}, {"sigma": "5%"}, {"noise": "proportional"}], ids=str)
def test_a_saved_result_plans_as_its_fit_does(options, tmp_path):
    result = kinsym.fit(STARTED, early_data(), **options)
    result.to_json(tmp_path / "fit.json")
    live, saved = (design(each, readings=3, times=(0.5, 20)) for each in (result, tmp_path / "fit.json"))
    assert saved.times == pytest.approx(live.times, rel=1e-3)
    assert saved.errors == pytest.approx(live.errors, rel=1e-3)
    assert live.to_dict()["estimates"]["k2"]["error_now"] == pytest.approx(result.errors["k2"], rel=1e-6)
    assert design(result.model, readings=2, **B).to_dict()["estimates"]["k1"]["value"] == result.values["k1"]


def test_noise_that_follows_the_signal_is_carried_over_from_the_data():
    old = early_data()
    result = kinsym.fit(STARTED, old, sigma="5%", absolute_sigma=True)
    found = design(result, readings=3, times=(0.5, 20))
    k = np.array([result.values["k1"], result.values["k2"]])
    times = np.append(old.times, found.times)
    expected = errors(slopes(times, k) / (0.05 * middle(times, k))[:, None])
    assert [found.errors["k1"], found.errors["k2"]] == pytest.approx(expected, rel=1e-4)


def test_one_target_beats_every_plan_on_a_grid():
    def variance(times):
        rows = slopes(times)
        return np.linalg.inv(rows.T @ rows + 1e-12 * np.eye(2))[1, 1]

    found = design(FIXED, readings=3, target="k2", noise=0.01, **B)
    best = min(map(variance, itertools.combinations_with_replacement(np.geomspace(0.3, 20, 30), 3)))
    assert variance(found.times) <= best
    assert found.errors["k2"] == pytest.approx(0.01 * math.sqrt(variance(found.times)), rel=1e-5)


def test_a_prior_takes_the_place_of_a_reading():
    found = design(STEPS + "k1 ~ 0.7 ± 1e-6\nk2 ~ 0.2", readings=1, noise=0.01, **B)
    best = minimize_scalar(lambda time: slopes([time])[0, 1], bounds=(0, 20))
    assert found.times == pytest.approx([best.x], rel=1e-3)
    with pytest.raises(kinsym.OptionError, match="weighed against"):
        design(STEPS + "k1 ~ 0.7 ± 1e-6\nk2 ~ 0.2", **B)


def test_initial_rates_have_the_known_design():
    found = design("observe v = V*S/(K + S)\nS = 1\nV ~ 2\nK ~ 5", vary={"S": (0, 100)}, at=0, readings=4)
    assert [each.conditions["S"] for each in found.runs] == pytest.approx([500 / 110] * 2 + [100] * 2, rel=1e-3)


def test_an_activation_energy_takes_two_runs_at_the_ends():
    text = "A -> B : arrhenius(k, Ea, T, 300)\n[A]0 = 1 mM\nk = 0.1 /s\nEa = 50 kJ/mol\nT = 300 K"
    asked = {"times": "0:10 min", "vary": "T=10:40 °C", "only": "A", "readings": 2, "noise": "10 uM"}
    found = design(text, **asked)
    assert [each.conditions["T"] for each in found.runs] == pytest.approx([283.15, 313.15])
    for each in found.runs:
        k = 0.1 * math.exp(50e3 / 8.314462618 * (1 / 300 - 1 / each.conditions["T"]))
        assert each.times == pytest.approx([1 / k] * 2, rel=2e-3)
    with pytest.raises(kinsym.OptionError, match="1 run cannot determine"):
        design(text, new_runs=1, **asked)


def test_unknown_spectra_are_nuisances():
    def concentrations(times, k):
        first, second = np.exp(-k[0] * times), middle(times, k)
        return np.column_stack([first, second, 1 - first - second])

    random = np.random.default_rng(3)
    times = np.linspace(0, 6, 10)
    measured = concentrations(times, TRUE) @ random.uniform(0, 1, (3, 5)) + random.normal(0, 0.002, (10, 5))
    result = kinsym.fit(STARTED, kinsym.Data(times, measured, [400, 410, 420, 430, 440]))
    found = design(result, times=(0, 30), readings=4)
    k = np.array([result.values["k1"], result.values["k2"]])
    pure = np.linalg.lstsq(concentrations(times, k), measured)[0]

    def covariance(new):
        def spectra(x):
            return (concentrations(np.append(times, new), x[:2]) @ x[2:].reshape(3, 5)).ravel()

        jacobian = approx_fprime(np.append(k, pure), spectra)
        return np.linalg.inv(jacobian.T @ jacobian)[:2, :2] * result.ssq / result.dof

    own = covariance(found.times)
    assert [found.errors["k1"], found.errors["k2"]] == pytest.approx(np.sqrt(own.diagonal()), rel=1e-3)
    for moved, time in itertools.product(range(4), np.geomspace(0.1, 30, 12)):
        assert np.linalg.det(covariance([*np.delete(found.times, moved), time])) > 0.999 * np.linalg.det(own)


def test_a_titration_has_the_errors_of_its_quadratic_and_no_better_neighbour():
    def shift(guest, x):
        total = 1 + guest + 1 / x[0]
        return x[1] + x[2] * (total - np.sqrt(total**2 - 4 * guest)) / 2

    def expected(guest):
        steps = np.array([5, 7, 2]) + 1e-30j * np.eye(3)
        return 0.01 * errors(np.column_stack([shift(np.array(guest), each).imag * 1e30 for each in steps]))

    text = "H + G <=> HG : equilibrium K\n[H]0 = 1\nK ~ 5\nobserve y = a + b*[HG]\na ~ 7\nb ~ 2"
    found = design(text, vary="[G]0=0:10", readings=6, noise=0.01)
    guest = [each.conditions["[G]0"] for each in found.runs]
    assert [found.errors[name] for name in ("K", "a", "b")] == pytest.approx(expected(guest), rel=1e-5)
    for moved, amount in itertools.product(range(6), np.linspace(0.05, 10, 40)):
        assert expected([*np.delete(guest, moved), amount])[0] > 0.9999 * found.errors["K"]

    both = design(text.replace("[H]0 = 1", "[H]0 = 1 M"), vary="[G]0=0:10,[H]0=0.5:1", readings=3, noise=0.01)
    assert {ax.get_title(loc="left")[-2:] for ax in both.plot().axes if ax.has_data()} == {" M"}


def test_it_says_what_cannot_be_determined_and_what_would():
    found = design(FIXED, times=(0, 20), only="A", noise=0.01, readings=2)
    assert found.times == pytest.approx([1 / 0.7] * 2, rel=1e-3)
    assert found.errors["k2"] is None
    assert found.to_dict()["remedies"] == {"only": ["B", "C"], "vary": []}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"readings": 1}, "at least 2"),
        ({"only": "A", "target": "k2"}, "measuring B or C"),
        ({"times": None}, "first and the last time"),
        ({"times": "0:20:5"}, "times must be a range"),
        ({"times": "0:20 min"}, "unit of time"),
        ({"only": "b"}, "Did you mean 'B'"),
        ({"vary": "A=0:1"}, r"Did you mean '\[A\]0'"),
        ({"vary": "[A]0=-1:1"}, "below zero"),
        ({"vary": "[A]0=1:5 mM"}, "unit of concentration"),
        ({"target": "ration"}, "Did you mean 'ratio'"),
        ({"noise": 0}, "above zero"),
        ({"noise": "poisson"}, "size of the noise.*noise line"),
        ({"noise": "A=0.01"}, "A, which is not read"),
        ({"noise": "A=0.1", "only": "A,B"}, "noise of B"),
        ({"at": 0}, "Keep one"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(kinsym.OptionError, match=message):
        design(FIXED, **B | options)


def test_exact_data_need_their_noise_stated():
    with pytest.raises(kinsym.OptionError, match="fitted exactly"):
        design(STARTED, early_data(0.0))
    found = design(STARTED, early_data(0.0), noise=0.01, readings=2, **B)
    expected = 0.01 * errors(slopes(np.append(early_data().times, found.times)))
    assert [found.errors["k1"], found.errors["k2"]] == pytest.approx(expected, rel=1e-4)


def first_order(times, amounts, k):
    return amounts * np.exp(-k * times)


def second_order(times, amounts, k):
    return amounts / (1 + k * amounts * times)


def refit(law, times, amounts, readings):
    found = least_squares(lambda k: (law(times, amounts, k[0]) - readings) / 0.02, [1.0], method="lm")
    return found.x[0], 2 * found.cost


def test_a_rival_is_left_as_far_behind_as_any_plan_could():
    def rise(times):
        return refit(second_order, np.array(times), 1.0, np.exp(-np.array(times)))[1]

    found = design([FIRST, SECOND.replace("~ 1", "~ ?")], times=(0, 10), readings=2, only="A", noise=0.02)
    best = max(map(rise, itertools.combinations(np.geomspace(0.1, 10, 25), 2)))
    assert list(found.discrimination.values()) == pytest.approx([rise(found.times)], rel=1e-4)
    assert rise(found.times) > 0.995 * best
    split = rise(2 * found.times[:1] + 5 * found.times[1:]) * 2 / 7  # a plan of fractions, which the bound must cover
    assert 0.6 < found.efficiency <= (1 + rise(found.times)) / (1 + split)


def test_rivals_are_refitted_to_the_old_readings_and_the_new():
    times = np.linspace(0, 0.4, 6)
    readings = np.exp(-times) + np.random.default_rng(4).normal(0, 0.02, 6)
    data = kinsym.Data(times, readings, ["A"])
    comparison = kinsym.compare({"first": FIRST, "second": SECOND}, data, sigma=0.02, absolute_sigma=True)
    found = design(comparison, times=(0, 5), readings=3, vary={"[A]0": (0.5, 3)})
    (new,) = found.runs
    amounts = np.repeat([1, new.conditions["[A]0"]], [6, 3])
    laws = {"first": first_order, "second": second_order}
    for (truth, rival), lead in found.discrimination.items():
        k, own = refit(laws[truth], times, 1.0, readings)
        both = np.append(readings, laws[truth](np.array(new.times), amounts[6:], k))
        assert lead == pytest.approx(refit(laws[rival], np.append(times, new.times), amounts, both)[1] - own, rel=1e-4)
    assert len(found.discrimination) == 2
    assert new.conditions["[A]0"] == 3


def test_it_says_when_no_run_can_tell_them_apart():
    found = design([FIRST, STARTED], times=(0, 10), only="A", noise=0.02)
    assert found.times == []
    assert "No run in these ranges can tell" in " ".join(str(found).split())
    noisy = design([FIRST, SECOND], times=(0, 10), only="A", noise=0.5, readings=2)
    assert "With so few readings, no run" in " ".join(str(noisy).split())


def test_an_unidentifiable_fit_points_to_design():
    times = np.linspace(0, 5, 8)
    data = kinsym.Data(times, np.exp(-0.7 * times) + np.random.default_rng(5).normal(0, 0.01, 8), ["A"])
    result = kinsym.fit(STARTED, data)
    assert any(each.code == "unidentifiable" and "kinsym design" in each.message for each in result.findings)
    assert design(result, only="A,B", noise="B=0.01").errors["k2"] < 0.02


def test_the_command_writes_its_outputs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FIXED.save("abc.kin")
    words = "design abc.kin --times 0:20 --readings 2 --only B --json plan.json --report plan.html"
    assert run(words.split()) == 0
    assert "1.229 and 6.858" in capsys.readouterr().out
    assert json.loads((tmp_path / "plan.json").read_text())["times"] == [1.229, 6.858]
    assert "6.858" in (tmp_path / "plan.html").read_text(encoding="utf-8")


def test_initial_rates_in_hand_are_read_when_the_new_ones_are():
    text = "S -> P : k\nobserve v = d[P]/dt\nk ~ 1"
    amounts = np.array([1.0, 2.0, 4.0])
    found = design(text, kinsym.Data(amounts, [0.51, 0.98, 2.01], ["v"], vary="[S]0"), at=0, readings=1)
    assert found.to_dict()["estimates"]["k"]["value"] == pytest.approx(amounts @ [0.51, 0.98, 2.01] / 21)
    assert found.runs[0].conditions == {"[S]0": 4}


def words_of(answer):
    return " ".join(str(answer).split())


def test_the_findings_and_robust_errors_of_the_fit_are_repeated(tmp_path):
    times = np.linspace(0, 12, 30)
    data = kinsym.Data(times, np.exp(-0.5 * times) + np.random.default_rng(6).normal(0, 0.002, 30), ["A"])
    result = kinsym.fit(SECOND, data)
    result.to_json(tmp_path / "fit.json")
    assert result.robust_errors["k"] > 3 * result.errors["k"]
    for found in (design(result, readings=2), design(tmp_path / "fit.json", readings=2)):
        assert found.findings == result.findings != []
        assert found.to_dict()["estimates"]["k"]["error_of_fit"] == result.robust_errors["k"]
        assert all(each in words_of(found) for each in ("robust error now", "mostly misfit", "residual-trend: "))
    assert "mostly misfit" not in words_of(design(result, readings=2, noise=0.002))
    assert "robust" not in words_of(design(FIRST, data, readings=2))


@pytest.mark.parametrize(
    ("start", "vary"),
    [("[A]0 = 2", None), ("[A]0 = 1\n[B]0 = 1", None), ("[A]0 = 2*c\nc = 1", None), ("[A]0 = c\nc = 1", "[A]0=1:2")],
)
def test_rivals_at_different_conditions_are_refused(start, vary):
    with pytest.raises(kinsym.OptionError, match="one run must test both"):
        design([FIRST, SECOND.replace("[A]0 = 1", start)], times=(0, 10), only="A", noise=0.02, vary=vary)


def test_rivals_share_a_condition_that_is_given():
    asked = {"times": (0, 10), "only": "A", "noise": 0.02, "readings": 2}
    twice = [FIRST, SECOND.replace("[A]0 = 1", "[A]0 = 2")]
    for found in (design(twice, set={"[A]0": 1}, **asked), design(twice, vary="[A]0=1", **asked)):
        times = np.array(found.times)
        lead, _ = found.discrimination.values()
        assert lead == pytest.approx(refit(second_order, times, 1.0, np.exp(-times))[1], rel=1e-4)
    guessed = design([FIRST, SECOND.replace("[A]0 = 1", "[A]0 ~ 2")], **asked)
    assert "as a difference of mechanism" in words_of(guessed)
    assert "[A]0" not in guessed.runs[0].conditions


def test_a_run_is_added_where_one_would_waste_its_readings():
    text = "A + B <=> C : kf, kr\nkf ~ 1e6\nkr ~ 2\n[A]0 = 1e-7\nobserve F = f0 + g*[C]\nf0 ~ 1\ng ~ 1e7"
    asked = {"times": "0.002:10", "noise": 0.01, "vary": "[B]0=1e-6:1e-4"}
    found = design(text, **asked)
    assert len(found.runs) == 2
    assert found.errors["kf"] < 0.035e6
    assert "rough guide. Plan more runs" in words_of(design(text, new_runs=1, **asked))


def test_a_bare_temperature_is_not_taken_for_a_few_kelvin():
    text = "A -> B : arrhenius(k, 50e3, T, 300)\n[A]0 = 1\nk ~ 1\nT = 300"
    times = np.linspace(0, 3, 8)
    result = kinsym.fit(text, kinsym.Data(times, np.exp(-times) + 0.01 * (-1) ** np.arange(8), ["A"]))
    for subject, option in itertools.product((text, result), ({"vary": "T=10:40"}, {"set": {"T": 25}})):
        with pytest.raises(kinsym.OptionError, match="is in kelvin"):
            design(subject, times=(0, 3), **option)
    assert "adds next to nothing" in words_of(design(result, vary="T=10:40 K"))
    assert "adds next to nothing" not in words_of(design(result, vary="T=10:40 °C"))


def test_a_new_run_can_choose_a_fitted_amount_but_no_fitted_constant():
    result = kinsym.fit(STEPS.replace("[A]0 = 1", "[A]0 ~ 1") + "k1 ~ 0.7\nk2 = 0.2", early_data())
    for option in ({"set": {"k1": 2}}, {"vary": "k1=1:2"}):
        with pytest.raises(kinsym.OptionError, match=f"{next(iter(option))} names k1, which is fitted"):
            design(result, **option)
    assert design(result, set={"[A]0": 2}, readings=2).runs[0].conditions == {"[A]0": 2}


def test_the_noise_behind_each_figure_is_stated_in_numbers():
    times = np.linspace(0, 0.8, 8)
    data = kinsym.Data(times, np.exp(-times) + np.random.default_rng(4).normal(0, 0.02, 8), ["A"])
    results = {"first": kinsym.fit(FIRST, data), "second": kinsym.fit(SECOND, data)}
    found = design(results, times=(0, 5), readings=2)
    for pair in found.to_dict()["pairs"]:
        deviation = math.sqrt(results[pair["truth"]].ssq / 7)
        assert pair["noise"]["A"] == {"source": "data", "deviation": pytest.approx(deviation), "root": 0, "share": 0}
        assert f"If {pair['truth']} is true, the noise of A is {deviation:.2g}" in words_of(found)
    counts = kinsym.Data(times, np.random.default_rng(7).poisson(1000 * np.exp(-times)), ["A"])
    counted = design(FIRST, counts, set={"[A]0": 1000}, noise="poisson", readings=2)
    assert "The noise of A is the square root of the signal" in words_of(counted)


def test_a_fit_with_no_freedom_points_to_design():
    result = kinsym.fit(FIRST, kinsym.Data([1.0], [0.4], ["A"]))
    (finding,) = [each for each in result.findings if each.code == "unidentifiable"]
    assert "kinsym design" in finding.message
    found = design(result, times=(0, 5), noise=0.01)
    assert found.times == pytest.approx([-1 / math.log(0.4)], rel=1e-3)
    assert "kinsym design" not in words_of(found)
