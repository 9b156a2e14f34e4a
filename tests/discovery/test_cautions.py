"""What a verdict must not leave unsaid. The readings come from formulas."""

import numpy as np
import pandas
import pytest

import kinsym
from kinsym.discovery import discover, finishing
from kinsym.report.comparison import _listed

FEW = np.array([0, 1, 2, 4, 8, 15, 30, 60.0])
PAIR = {"first": "A -> B\n[A]0 ~ ?", "second": "2 A -> 2 B\n[A]0 ~ ?"}
RATES = {"add": "observe v = d[P]/dt", "at": 0}


def table(times, seed=0, noise=0.005, **columns):
    rng = np.random.default_rng(seed)
    return pandas.DataFrame({"time": times} | {k: v + rng.normal(0, noise, len(times)) for k, v in columns.items()})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("family")
    for name, text in PAIR.items():
        (folder / f"{name}.kin").write_text(text)
    return folder


def test_a_mass_balance_shows_a_misfit_in_a_short_run(folder):
    made = 1 / (1 + np.exp(-(FEW - 10) / 2))
    data = table(FEW, A=1 - made, B=made)
    assert discover(data, folder).plausible == [] and kinsym.compare(PAIR, data).plausible == []


@pytest.mark.parametrize("seed", range(4))
def test_noise_that_keeps_a_balance_refutes_nothing(folder, seed):
    left = np.exp(-0.1 * FEW)
    shares = table(FEW, seed, 0.1, A=left).assign(B=lambda own: 1 - own["A"])
    mistimed = np.exp(-0.1 * FEW * (1 + 0.05 * (-1.0) ** np.arange(len(FEW))))
    for data in shares, table(FEW, seed, A=mistimed, B=1 - mistimed), table(FEW, seed, 0.1, A=left, B=1 - left):
        assert "first" in discover(data, folder).plausible


def test_a_short_run_of_one_column_is_not_vouched_for():
    data = table(FEW, A=1 / (1 + np.exp((FEW - 10) / 2)))
    found = kinsym.compare(PAIR, data)
    record = found.to_dict()
    assert record["verdict"][0].startswith("If any of these is right") and "absolute_sigma" in record["verdict"][1]
    assert record["unjudged_scatter"] == pytest.approx(np.sqrt(found.results[0].ssq / 6) / np.ptp(data["A"]))
    assert kinsym.compare(PAIR, data, sigma=0.005, absolute_sigma=True).plausible == []


def test_level_readings_support_no_step(folder):
    verdict = discover(table(FEW, A=np.ones(len(FEW))), folder).to_dict()["verdict"]
    assert len(verdict) == 1 and "level lines" in verdict[0]


def test_an_enzyme_of_unknown_amount_cannot_soak_up_its_product(tmp_path):
    plain = "E + S <=> ES : equilibrium 1/KM\nES -> E + P : kcat\n[S]0 ~ ?\n[E]0 ~ ?\n"
    (tmp_path / "plain.kin").write_text(plain)
    (tmp_path / "product.kin").write_text(plain + "E + P <=> EP : equilibrium 1/Kp")
    (tmp_path / "inhibitor.kin").write_text(plain + "E + I <=> EI : equilibrium 1/Ki\nEI -> F")
    s = np.array([0.5, 1, 2, 3, 4, 6, 8, 16, 32, 64])
    noise = np.random.default_rng(0).normal(0, 0.05, len(s))
    found = discover(pandas.DataFrame({"[S]0": s, "v": 10 * s**3 / (64 + s**3) + noise}), tmp_path, **RATES)
    assert found.plausible == [] and "a tenth of the least amount" in " ".join(found.to_dict()["assumptions"])
    assert all(each.values["[E]0"] <= 0.05 for each in found.results)
    assert "give [I]0" in found.failures["inhibitor"]


def test_a_saved_scheme_keeps_its_units(folder, tmp_path):
    data = table(FEW, A=2 / (1 + 0.4 * FEW)).rename(columns={"time": "time (min)", "A": "A (mM)"})
    found = discover(data, folder, set="[A]0=2000 uM")
    other = pandas.DataFrame({"time (s)": 60 * FEW, "A (uM)": 1000 * data["A (mM)"]})
    again = kinsym.fit(found.save(tmp_path)[0], other)
    assert again.values == pytest.approx(found.results[0].values, rel=1e-5)


def test_no_run_is_advised_for_schemes_that_none_could_tell_apart(tmp_path):
    for name, steps in ("one", "A -> B"), ("two", "A <=> B"):
        (tmp_path / f"{name}.kin").write_text(f"{steps}\n[A]0 = 1\nobserve y = a*[A] + b*[B]")
    words = " ".join(discover(table(FEW, y=1 + np.exp(-0.2 * FEW)), tmp_path).to_dict()["verdict"])
    assert "could tell 'one' and 'two' apart" in words and "kinsym design" not in words


def test_every_plausible_scheme_is_listed():
    assert list(_listed([{"plausible": place < 30} for place in range(40)])) == list(range(1, 34))


@pytest.mark.parametrize("noise", ["proportional", "auto"])
def test_under_another_noise_only_contenders_are_finished(folder, monkeypatch, noise):
    times = np.linspace(0, 10, 30)
    left = np.exp(-0.4 * times)
    scatter = np.random.default_rng(0).normal(0, 0.01, len(times)) * (left if noise == "proportional" else 1)
    data = pandas.DataFrame({"time": times, "A": left + scatter})
    finished = []
    thorough = finishing._thorough
    monkeypatch.setattr(finishing, "_thorough", lambda task: finished.append(task) or thorough(task))
    found = discover(data, folder, noise=noise)
    assert len(finished) == 1 and found.names == ["first", "second"] and found.plausible == ["first"]
    assert found.results[0].values == pytest.approx(kinsym.fit(PAIR["first"], data, noise=noise).values, rel=1e-4)
    assert "second" in str(found)
