"""`discover` as a chemist meets it. The readings are simulated by scipy, or from formulas."""

import json
import pickle
from concurrent.futures import Executor, Future

import numpy as np
import pandas
import pytest
from scipy import optimize, stats
from scipy.integrate import odeint

import kinsym
from kinsym.assess.compare.verdict import Standing, survivors
from kinsym.cli import run
from kinsym.discovery import discover
from kinsym.discovery.families import FAMILIES, description_of, schemes_of
from kinsym.discovery.kinship import contains, counterparts
from kinsym.objective.objective import Objective

TIMES = np.linspace(0, 10, 21)
SCHEMES = {
    "first": "# Simple: one step\nA -> B\n[A]0 ~ ?\nobserve signal = a*[A] + b*[B]",
    "second": "# Simple: of the second order\n2 A -> 2 B\n[A]0 ~ ?\nobserve signal = a*[A] + b*[B]",
    "reversible": "# Simple: with a way back\nA <=> B\n[A]0 ~ ?\nobserve signal = a*[A] + b*[B]",
    "quenched": "A -> B\nA + Q -> B + Q\n[A]0 ~ ?\nobserve signal = a*[A] + b*[B]",
}


def table(noise=0.01, seed=0, times=TIMES, **columns):
    rng = np.random.default_rng(seed)
    noisy = {name: each + rng.normal(0, noise, len(times)) for name, each in columns.items()}
    return pandas.DataFrame({"time": times, **noisy})


def runs_of(slopes, starts, names, times, noise):
    frames = []
    for number, start in enumerate(starts):
        course = odeint(slopes, list(start.values()), times, rtol=1e-9, atol=1e-12).T
        frame = table(noise, number, times, **{name: course[list(start).index(name)] for name in names})
        frames.append(frame.assign(experiment=f"run{number}", **{f"[{k}]0": v for k, v in start.items() if v}))
    return pandas.concat(frames).fillna(0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("family")
    for name, text in SCHEMES.items():
        (folder / f"{name}.kin").write_text(text)
    return folder


@pytest.fixture(scope="module")
def decay():
    return table(A=2 * np.exp(-0.4 * TIMES))


@pytest.fixture(scope="module")
def found(folder, decay):
    return discover(decay, folder)


def test_a_larger_scheme_is_not_called_for_but_not_ruled_out(found, decay):
    assert found.names == ["first", "reversible", "second"] and found.plausible == ["first", "reversible"]
    alone = kinsym.fit("A -> B\n[A]0 ~ ?", decay)
    assert found.results[0].values == pytest.approx(alone.values, rel=1e-6)
    record = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert record["schemes"]["reversible"]["contains"] == ["first"] and record["indistinguishable"] == []
    assert (record["agreement"]["kind"], record["agreement"]["steps"]) == ("Simple", ["A -> B"])
    assert record["agreement"]["values"]["k1"]["low"] < 0.4 < record["agreement"]["values"]["k1"]["high"]
    assert "do not call for more than first" in record["verdict"][0] and "kinsym design" in record["verdict"][-1]


def test_no_amount_is_assumed_in_silence(found, folder, decay):
    assert "[A]0 is not given, so it is fitted." in str(found) and "give [Q]0" in found.failures["quenched"]
    given = discover(decay, folder, set="[A]0=2,[Q]0=1")
    assert not given.failures and list(given.results[0].values) == ["k1"] and "not given" not in str(given)
    stated = discover(decay, folder, add="[A]0 = 2")
    assert "[A]0 is not given, so it is 2," in str(stated)


def test_a_product_that_is_there_at_first_is_fitted_for_each_run(folder):
    frames = [table(A=np.exp(-TIMES), B=start + 1 - np.exp(-TIMES)) for start in (0, 0.5)]
    best = discover({"one": frames[0], "two": frames[1]}, folder).results[0]
    assert (best.values["[B]0@two"], best.values["k1"]) == pytest.approx((0.5, 1), abs=0.03)


def test_schemes_that_a_signal_cannot_tell_apart_are_grouped(folder):
    data = table(RFU=5 - 3 * np.exp(-0.4 * TIMES))
    with pytest.raises(kinsym.DataError, match="RFU=signal.*give add"):
        discover(data, folder)
    record = discover(data, folder, columns="RFU=signal").to_dict()
    assert record["indistinguishable"] == [["first", "reversible"]]
    own = discover(data, folder, add=["observe RFU = 2 + gain*[B]", "[A]0 = 1"])
    assert own.results[0].values == pytest.approx({"k1": 0.4, "gain": 3}, rel=0.02)


def test_spectra_need_no_amounts(folder):
    left = np.exp(-0.4 * TIMES)
    spectra = np.outer(left, np.arange(6.0)) + np.outer(1 - left, np.ones(6))
    data = kinsym.Data(TIMES, spectra + np.random.default_rng(0).normal(0, 0.01, spectra.shape), range(400, 460, 10))
    found = discover(data, folder)
    assert found.plausible == ["first", "reversible"] and "taken as 1" in str(found)


def test_if_none_fits_none_is_plausible(folder):
    data = table(A=np.exp(-((TIMES / 4) ** 3)))
    for answer in discover(data, folder), kinsym.compare(["A -> B\n[A]0 = 1", "2 A -> B\n[A]0 = 1"], data):
        assert answer.plausible == [] and "None of them fits" in str(answer)


def test_exact_readings_do_not_favour_a_needless_step(folder):
    found = discover(table(0.0, A=np.exp(-TIMES)), folder)
    assert found.plausible == ["first", "reversible"]


class Travelling(Executor):
    """Everything is pickled both ways, as on a cluster."""

    _max_workers = 3

    def submit(self, *call):
        function, *arguments = pickle.loads(pickle.dumps(call))
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


def test_the_answer_is_the_same_wherever_the_fits_run(found, folder, decay):
    assert discover(decay, folder, workers=1).to_dict() == found.to_dict()
    assert discover(decay, folder, executor=Travelling()).to_dict() == found.to_dict()


def test_the_command_saves_schemes_that_fit_goes_on_from(found, folder, decay, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    decay.to_csv("run.csv", index=False)
    command = ["discover", "run.csv", "--family", str(folder)]
    assert run([*command, "--save", "out", "--json", "out.json", "--report", "out.html"]) == 0
    assert "Verdict" in capsys.readouterr().out and "<img" in (tmp_path / "out.html").read_text()
    assert json.loads((tmp_path / "out.json").read_text())["plausible"] == found.plausible
    again = kinsym.fit("out/first.kin", "run.csv")
    assert again.history[0]["parameters"] == pytest.approx(found.results[0].values, rel=1e-6)
    assert run([*command, "--save", str(folder)]) == 2 and "Choose another folder" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either family"),
        ({"family": "enzyme", "overall": "A -> B"}, "not both"),
        ({"family": "catalitic"}, "Did you mean 'catalytic'"),
        ({"family": "enzyme", "max_steps": 2}, "leave it out"),
        ({"family": "first-order", "add": "A ->"}, "With the lines of add"),
        ({"overall": "A -> B -> C"}, "one reaction"),
        ({"overall": "A -> 0.5 B"}, "whole numbers"),
        ({"overall": "3 A -> B", "max_steps": 1}, "Raise max_steps"),
    ],
)
def test_what_cannot_be_done_is_refused(decay, arguments, message):
    with pytest.raises(kinsym.KinsymError, match=message):
        discover(decay, **arguments)


def test_a_catalyst_that_its_product_kills():
    def slopes(amounts, _):
        s, p, free, bound = amounts
        binding, turnover = 20 * s * free - 5 * bound, 10 * bound
        death = 0.5 * p * free
        return [-binding, turnover - death, turnover - binding - death, binding - turnover]

    starts = [{"S": 1 - p, "P": p, "cat": cat, "catS": 0} for cat, p in ((0.02, 0), (0.04, 0), (0.08, 0), (0.04, 0.4))]
    found = discover(runs_of(slopes, starts, "SP", TIMES[::3], 0.003), "catalytic")
    assert found.plausible == ["M12"] and sorted(found.names) == sorted(f"M{number}" for number in range(1, 21))
    assert found.to_dict()["coverage"]["starts"] < 8 * 20


def test_an_unseen_intermediate_is_found_from_the_overall_reaction():
    def slopes(amounts, _):
        a, b, x, _ = amounts
        return [-0.8 * a, -0.5 * x * b, 0.8 * a - 0.5 * x * b, 0.5 * x * b]

    starts = [{"A": 1, "B": b, "X": 0, "C": 0} for b in (1, 3)]
    data = runs_of(slopes, starts, "ABC", TIMES[::2], 0.01)
    found = discover(data, overall="A + B -> C", max_steps=2)
    assert found.names[0] == "A -> X1; B + X1 -> C" and "A + B -> C" not in found.plausible
    assert found.results[0].values == pytest.approx({"k1": 0.8, "k2": 0.5}, rel=0.05)
    assert "all 6 pathways of up to 2 steps" in found.to_dict()["coverage"]["summary"]


def test_building_stops_when_a_step_does_not_pay_and_finds_what_is_reversible():
    a = 0.25 + 0.75 * np.exp(-0.8 * TIMES)
    found = discover(table(A=a, B=1 - a), overall="A -> B")
    assert found.names[0] == "A <=> B"
    assert [each["steps"] for each in found.to_dict()["coverage"]["sizes"]] == [1, 2]


def test_an_inhibitor_that_does_nothing_is_a_hypothesis_too(tmp_path):
    (tmp_path / "plain.kin").write_text("observe v = V*[S]/(K + [S])\nhold S")
    (tmp_path / "inhibited.kin").write_text("observe v = V*[S]/(K*(1 + [I]/Ki) + [S])\nhold S, I")
    s, i = (each.ravel() for each in np.meshgrid([1.0, 3, 10, 30], [0.0, 5, 20]))
    data = pandas.DataFrame({"[S]0": s, "[I]0": i, "v": s / (4 + s) + np.random.default_rng(0).normal(0, 0.01, 12)})
    found = discover(data, tmp_path)
    best = optimize.curve_fit(lambda s, v, k: v * s / (k + s), s, data["v"])[0]
    assert "plain" in found.plausible
    assert list(found.results[found.names.index("plain")].values.values()) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_shipped_scheme_is_described_and_assumes_no_amount(family):
    for scheme in schemes_of(family, "").values():
        assert ": " in description_of(scheme) and scheme.observables == ("signal",)
        assert all(each.value is None for each in scheme.quantities.values() if each.declared)


def test_nesting_is_found_under_other_names():
    schemes = schemes_of("catalytic", "")
    inside = {name: [each for each in schemes if contains(schemes[name], schemes[each], "SP")] for name in schemes}
    assert (inside["M20"], inside["M2"], inside["M6"], inside["M4"]) == (["M1", "M9", "M14"], ["M1", "M13"], ["M1"], [])
    small, large = (kinsym.parse(text + "\n[A]0 = 1")._mechanism for text in ("A -> X : a", "Y -> Z : b\nA -> Y : c"))
    assert counterparts(small, large, "A")["c"] == "a"
    chain, fork = (kinsym.parse(text + "\n[A]0 = 1")._mechanism for text in ("A -> B -> C", "A -> B\nA <=> C"))
    assert not contains(fork, chain, ())  # C -> A -> B does not begin at A


def test_a_nested_scheme_is_ruled_out_where_the_f_test_is_at_one_percent(found):
    objective = found.results[0]._fit.objective
    for share, stands in (0.99, True), (1.01, False):
        behind = objective.points * np.log1p(share * stats.f.isf(0.01, 2, 17) * 2 / 17)
        assert survivors([Standing(behind, 19), Standing(0.0, 17)], objective) == [stands, True]


def test_the_limit_on_steps_in_a_brief_fit_does_not_stay_with_its_result(tmp_path, monkeypatch):
    def slopes(amounts, _, first=1.0, second=0.5):
        a, b = amounts
        return [-2 * first * a * a, first * a * a - second * a * b]

    (tmp_path / "true.kin").write_text("2 A -> B\nA + B -> A + C\n[A]0 = 2")
    (tmp_path / "rival.kin").write_text("2 A -> B\n2 B -> C\n[A]0 = 2")
    a, b = odeint(slopes, [2, 0], TIMES, rtol=1e-9).T
    monkeypatch.setattr("kinsym.discovery.finishing._MORE_STEPS", 0)
    found = discover(table(A=a, B=b), tmp_path)
    assert found.names == ["true", "rival"]
    best = found.results[0]
    assert list(best.values.values()) == pytest.approx([1.0, 0.5], abs=4 * max(best.errors.values()))


def test_a_scheme_whose_optimum_is_too_stiff_for_the_usual_tolerance_is_kept(folder, decay, monkeypatch):
    predict = Objective.predict

    def only_loosely(objective, *arguments):
        if objective.kinetics.rtol < 1e-5:
            raise kinsym.SolveError("The slow steps are lost in rounding.")
        return predict(objective, *arguments)

    monkeypatch.setattr(Objective, "predict", only_loosely)
    found = discover(decay, folder)
    assert found.plausible == ["first", "reversible"]
    assert found.results[0].values["k1"] == pytest.approx(0.4, rel=0.03)
    assert "do not call for more than first" in found.to_dict()["verdict"][0]
