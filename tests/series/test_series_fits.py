"""Series and steady states in fits, against formulas and scipy."""

import csv
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import least_squares

import kinsym
from kinsym.fitting import pose

BINDING = "H + G <=> HG : equilibrium K\n[H]0 = 1e-3\nexcess = [G]0/[H]0\nKd = 1/K\nobserve y = a + b*[HG]/[H]0\n"
ENZYME = "S -> P : rate = Vm*[S]/(Km*(1 + I/Ki) + [S])\nobserve v = d[P]/dt\n"
EXCHANGE = "A <=> B : k1, k2\n[A]0 = 1\n"
GUESTS = np.array([4, 0, 0.5, 1, 1, 2, 3, 6, 9, 14, 20, 0.2]) * 1e-3


def noise(shape, size, seed=0):
    return size * np.random.default_rng(seed).standard_normal(shape)


def bound(constant, host, guest):
    total = host + guest + 1 / constant
    return 2 * host * guest / (total + np.sqrt(total**2 - 4 * host * guest))


def shifts(values, host=1e-3, guest=GUESTS):
    return values[1] + values[2] * bound(values[0], host, guest) / host


TITRATION = {"[G]0": GUESTS, "y": shifts([700, 7, 2]) + noise(len(GUESTS), 0.01)}


def assert_as_scipy(result, names, residuals, start):
    found = least_squares(residuals, start, x_scale=np.abs(start), jac="3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    variance = 2 * found.cost / (len(found.fun) - len(start))
    errors = np.sqrt(variance * np.linalg.inv(found.jac.T @ found.jac).diagonal())
    assert sorted(result.values) == sorted(names)
    assert [result.values[name] for name in names] == pytest.approx(found.x, rel=1e-5)
    assert [result.errors[name] for name in names] == pytest.approx(errors, rel=1e-3)


def test_a_titration_with_no_starts_and_all_its_outputs(tmp_path):
    result = kinsym.fit(BINDING, TITRATION)
    assert_as_scipy(result, ["K", "a", "b"], lambda x: shifts(x) - TITRATION["y"], [700, 7, 2])
    assert list(result.derived) == ["Kd"]
    assert not result.findings
    between = np.array([1.5e-3, 7e-3])
    fitted = [result.values[name] for name in ("K", "a", "b")]
    assert result.bands(between)["y"].values == pytest.approx(shifts(fitted, guest=between))

    result.to_json(tmp_path / "fit.json")
    record = json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    assert record["experiments"][0]["series"]["values"] == {"[G]0": GUESTS.tolist()}
    assert "[G]0" not in record["parameters"]
    kinsym.load_result(tmp_path / "fit.json").to_csv(tmp_path)
    rows = list(csv.DictReader((tmp_path / "residuals.csv").read_text().splitlines()))
    assert [(row["time"], float(row["[G]0"])) for row in rows] == [("inf", each) for each in GUESTS]


@settings(max_examples=20)
@given(st.permutations(range(len(GUESTS))), st.floats(1, 7))
def test_rows_in_any_order_have_exact_derivatives(order, decades):
    hosts = 1e-3 / (1 + 20 * GUESTS)
    data = {"[G]0": GUESTS[order], "[H]0": hosts[order], "y": TITRATION["y"][order]}
    objective = pickle.loads(pickle.dumps(pose(kinsym.parse(BINDING), data, {}).objective))
    values = np.array([10**decades, 7, 2])
    (course,) = objective.trajectories(values)
    row = objective.system.rows["y"]
    assert course.values[:, row] == pytest.approx(shifts(values, hosts)[order], rel=1e-10)
    by_constant = shifts(values + [1e-20j, 0, 0], hosts).imag / 1e-20
    assert course.derivatives[:, row, 0] == pytest.approx(by_constant[order], rel=1e-5, abs=1e-18)


def test_findings_name_the_row():
    spoiled = TITRATION["y"] + 0.3 * (GUESTS == 3e-3)
    assert "at [G]0 = 0.003 is an outlier" in str(kinsym.fit(BINDING, {"[G]0": GUESTS, "y": spoiled}))
    guests = np.linspace(0, 0.02, 40)
    bent = shifts([700, 7, 2], guest=guests) + 0.1 * np.sin(400 * guests)
    assert "follow a trend along [G]0" in str(kinsym.fit(BINDING, {"[G]0": guests, "y": bent}))


@pytest.mark.parametrize("options", [{}, {"reference": 0}, {"method": "sbe"}, {"method": "wcr"}, {"method": "ccr"}])
def test_a_titration_by_spectra_with_dilution(options):
    hosts = 1e-3 / (1 + 20 * GUESTS)
    complexed = bound(700, hosts, GUESTS)
    wavelengths = np.arange(400.0, 500, 10)
    pure = 1e3 * np.exp(-(((wavelengths - np.array([[430], [470]])) / 30) ** 2))
    spectra = np.column_stack([hosts - complexed, complexed]) @ pure
    data = {"[G]0": GUESTS, "[H]0": hosts} | dict(zip(wavelengths, spectra.T, strict=True))
    result = kinsym.fit("H + G <=> HG : equilibrium K\nK ~ 300", data, dark="G", **options)
    assert result.values["K"] == pytest.approx(700, rel=1e-5)
    assert result.spectra["HG"][1] == pytest.approx(pure[1], rel=1e-4, abs=1e-3)


def test_initial_rates_by_substrate_and_inhibitor():
    substrate, inhibitor = np.tile([0.1, 0.3, 1, 3, 10], 3), np.repeat([0, 20, 80], 5)

    def rates(x):
        return x[0] * substrate / (x[1] * (1 + inhibitor / x[2]) + substrate)

    read = rates([4e-6, 0.8, 15]) + noise(15, 3e-8)
    result = kinsym.fit(ENZYME, {"[S]0 (mM)": substrate, "I (nM)": inhibitor, "v (µM/min)": 1e3 * read}, at=0)
    assert_as_scipy(result, ["Vm", "Km", "Ki"], lambda x: 1e6 * (rates(x) - read), [4e-6, 0.8, 15])
    assert [result.to_dict()["parameters"][name]["unit"] for name in ("Vm", "Km", "Ki")] == ["mM/min", "mM", "nM"]


def formed(x, times, start=1.0):
    return start * x[0] / (x[0] + x[1]) * -np.expm1(-(x[0] + x[1]) * times)


def test_a_series_at_one_time_beside_a_course_with_its_steady_state(tmp_path):
    times, starts = np.array([0.2, 0.5, np.inf, 1, 2, np.inf]), np.array([2, 0.5, 1, 4])

    def model(x):
        return np.append(formed(x, times), formed(x, 0.7, starts))

    read = model([1.2, 0.4]) + noise(10, 0.01)
    data = [{"time": times, "B": read[:6]}, {"[A]0": starts, "B": read[6:]}]
    result = kinsym.fit(EXCHANGE, data, at=0.7)
    assert_as_scipy(result, ["k1", "k2"], lambda x: model(x) - read, [1.2, 0.4])
    result.to_json(tmp_path / "fit.json")
    assert kinsym.load_result(tmp_path / "fit.json").values == result.values
    for options in ({"noise": "correlated"}, {"intervals": "bootstrap", "samples": 8}, {"derivatives": "numeric"}):
        again = kinsym.fit(EXCHANGE + "k1 ~ 1\nk2 ~ 1", data, at=0.7, **options)
        assert again.values["k1"] == pytest.approx(result.values["k1"], abs=2 * result.errors["k1"])


def test_a_simulated_series_is_read_back():
    model = kinsym.parse(BINDING)
    values = {"K": 700, "a": 7, "b": 2}
    data = model.simulate_data(GUESTS, values, vary="[G]0", only=["y"])
    assert data.values.ravel() == pytest.approx(shifts([700, 7, 2]))
    assert kinsym.fit(model, data).values == pytest.approx(values)


def test_an_uncertain_host_is_fitted_and_an_uncertain_column_is_refused():
    assert "[H]0@run1" in kinsym.fit(BINDING + "uncertain [H]0 by 3%", TITRATION, sigma=0.01).values
    with pytest.raises(kinsym.FitError, match="a value for each row"):
        kinsym.fit(BINDING + "[G]0 = 1\nuncertain [G]0 by 3%", TITRATION)


def test_a_row_with_no_solution_is_named():
    with pytest.raises(kinsym.FitError, match="in the row with x = 0"):
        kinsym.fit("A -> B : k\nk ~ 1\n[A]0 = 1/x", {"x": [1, 0, 2], "B": [1, 2, 3]}, at=1)


@pytest.mark.parametrize("method", ["quasilinearization", "gram", "lm-par"])
@pytest.mark.parametrize(("heading", "last", "words"), [("[A]0", 9, "a series"), ("time", np.inf, "the time inf")])
def test_methods_that_need_a_course_in_time_refuse(method, heading, last, words):
    data = {heading: [*range(8), last], 400: range(9), 410: range(9)}
    with pytest.raises(kinsym.FitError, match=f"{method} cannot take .*{words}"):
        kinsym.fit(EXCHANGE, data, method=method)


def test_a_logged_temperature_drives_a_fit():
    times = np.arange(13.0)
    celsius = np.interp(times, [0, 4, 12], [20, 40, 30])
    read = times % 2 == 0

    def remaining(x):
        def constant(time):
            return x[0] * np.exp(-x[1] / 8.31446261815324 * (1 / (np.interp(time, times, celsius) + 273.15) - 1 / 300))

        return np.exp(-np.array([quad(constant, 0, end, points=[4], epsabs=1e-13)[0] for end in times[read]]))

    amounts = np.full(len(times), np.nan)
    amounts[read] = remaining([0.1, 5e4]) + noise(read.sum(), 0.003)
    data = {"time": times, "A": amounts, "T (°C)": np.where(times == 7, np.nan, celsius)}
    result = kinsym.fit("A -> B : arrhenius(k, Ea, T, 300)\n[A]0 = 1\ninput T", data)
    assert_as_scipy(result, ["k", "Ea"], lambda x: remaining(x) - amounts[read], [0.1, 5e4])
