"""`look` on data that scipy simulates, so that the truth is known."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import kinsym
from kinsym import look
from kinsym.cli.look import look as command
from kinsym.survey.overlay import normalised_time

VARIED = [(1, 1.5, 0, 0.01), (0.5, 1.5, 0, 0.01), (1, 2.5, 0, 0.01), (1, 1.5, 0, 0.02)]  # A, B, P, cat
SAME_EXCESS = [*VARIED, (0.5, 1, 0, 0.01)]
PRODUCT_ADDED = [*SAME_EXCESS, (0.5, 1, 0.5, 0.01)]
TIMES = np.linspace(0, 15, 80)


def run_of(start, rate, measured, rng):
    a, b, p, cat = start

    def done(t, x):
        return x[0] - 0.9 * min(a, b)

    done.terminal = True
    solved = solve_ivp(
        lambda t, x: [rate(abs(a - x[0]), abs(b - x[0]), p + x[0], cat / 0.01, t)],
        (0, 12), [0], events=done, dense_output=True, rtol=1e-8, atol=1e-10,
    )  # fmt: skip
    times = np.linspace(0, solved.t[-1], 15)
    x = solved.sol(times)[0]
    columns = {"A": a - x, "B": b - x, "P": p + x, "signal": 0.1 + 3 * x}
    values = np.transpose([columns[name] for name in measured]) + 0.01 * rng.standard_normal((15, len(measured)))
    stated = {"[A]0": a, "[B]0": b, "[cat]0": cat} | ({"[P]0": p} if "P" in measured else {})
    return kinsym.Data(times, values, measured, set=stated)


def runs(starts, rate, measured=("A", "P")):
    rng = np.random.default_rng(1)
    return [run_of(start, rate, list(measured), rng) for start in starts]


def trace(values, heading="signal"):
    return kinsym.Data(TIMES, values + 0.005 * np.random.default_rng(2).standard_normal(len(TIMES)), [heading])


def spectra(count, rng):
    wavelengths = np.linspace(300, 500, 60)
    rates = [1.5, 0.6, 0.2][: count - 1]
    amounts = expm((np.diag([*np.negative(rates), 0]) + np.diag(rates, -1)) * TIMES[:, None, None])[:, :, 0]
    values = amounts @ np.exp(-(((wavelengths - np.array([[330], [380], [430], [470]])[:count]) / 35) ** 2))
    values += 0.003 * rng.standard_normal(values.shape) * (1 + 30 * np.exp(-(wavelengths - 300) / 10))
    values += 0.02 * rng.standard_normal((len(TIMES), 1))
    values[rng.random(values.shape) < 0.05] = np.nan
    return kinsym.Data(TIMES, values, wavelengths), rates


def test_normalised_time_is_the_sum_of_bures():
    found = normalised_time(np.array([0.0, 1, 3]), [np.array([4.0, 2, 1]), np.array([4.0, 4, 4])], [2, 0.5])
    assert found == pytest.approx([0, 9 * 2, 18 + 1.5**2 * 2 * 2])


@pytest.mark.parametrize("count", [2, 3, 4])
def test_species_are_counted_through_uneven_noise_offsets_and_gaps(count):
    data, rates = spectra(count, np.random.default_rng(count))
    found = look(data)
    assert found.components == count
    assert found.rates == pytest.approx(rates, rel=0.1)


def test_a_late_species_is_seen_late():
    wavelengths = np.linspace(300, 500, 40)
    amounts = np.transpose([np.exp(-0.1 * TIMES), np.clip(TIMES - 6, 0, 1)])
    values = amounts @ np.exp(-(((wavelengths - np.array([[350], [440]])) / 30) ** 2))
    values += 0.002 * np.random.default_rng(0).standard_normal(values.shape)
    first, second = look(kinsym.Data(TIMES, values, wavelengths)).to_dict()["spectra"]["appearances"]
    assert first == 0 and 6 < second < 6.5


@pytest.mark.parametrize("stretch", [1.0, 1e-9, 1e6])
def test_rates_come_fastest_first_in_any_unit_of_time(stretch):
    data = trace(np.exp(-0.3 * TIMES) - np.exp(-2 * TIMES) + 0.2)
    found = look(kinsym.Data(TIMES * stretch, data.values, ["signal"]))
    assert np.all(np.abs(np.array(found.rates) - np.array([2, 0.3]) / stretch) < 3 * np.array(found.rate_errors))
    assert found.rate_errors[0] < 0.05 * found.rates[0]


@pytest.mark.parametrize(
    "values",
    [1 / (1 + TIMES), 1 / (1 + np.exp(TIMES - 6)), np.maximum(1 - TIMES / 10, 0)],
    ids=["second", "lag", "zero"],
)
def test_other_laws_are_given_no_rates(values):
    found = look(trace(values))
    assert found.rates == []
    assert "not a sum of exponentials" in str(found)


@pytest.mark.parametrize(
    ("orders", "measured"), [((1, 0.5, 1), "AB"), ((0, -1, 2), "P"), ((2, 0, 0.5), ["signal"])], ids=str
)
def test_orders_are_within_their_errors(orders, measured):
    found = look(runs(VARIED, lambda a, b, p, cat, t: 0.5 * np.prod(np.power([a, b, cat], orders)), measured))
    for name, order in zip(("A", "B", "cat"), orders, strict=True):
        assert abs(found.orders[name] - order) < 3 * found.order_errors[name] < 0.15
    assert found.to_dict()["overlay"]["suggests"] == []


def test_reactants_that_are_always_equal_have_only_a_sum():
    found = look(runs([(1, 1, 0, 0.01), (2, 2, 0, 0.01)], lambda a, b, p, cat, t: a * b))
    overlay = found.to_dict()["overlay"]
    assert found.orders == {}
    assert overlay["inseparable"][0]["sum"] == pytest.approx(2, abs=0.1)
    assert overlay["unvaried"] == ["cat"]


@pytest.mark.parametrize(
    ("starts", "loss", "suggested"),
    [
        (PRODUCT_ADDED, lambda p, t: np.exp(-0.25 * t), {"a dying catalyst"}),
        (PRODUCT_ADDED, lambda p, t: 1 / (1 + 3 * p), {"inhibition by the product"}),
        (SAME_EXCESS, lambda p, t: 1 / (1 + 3 * p), {"a dying catalyst", "inhibition by the product"}),
    ],
)
def test_only_a_run_with_product_tells_why_the_reaction_slows(starts, loss, suggested):
    found = look(runs(starts, lambda a, b, p, cat, t: 0.5 * a * b * cat * loss(p, t)))
    overlay = found.to_dict()["overlay"]
    assert set(overlay["suggests"]) == suggested
    assert overlay["cannot_tell_which"] == (len(suggested) > 1)
    assert found.orders["cat"] == pytest.approx(1, abs=0.1)
    assert found.rates == []


def test_the_start_is_fitted_whatever_the_columns_are_called():
    names = ["1-butene #2 (mM)", "k", "k1"]
    first = np.exp(-TIMES)
    second = (np.exp(-0.3 * TIMES) - first) / 0.7
    values = np.transpose([first, second, 1 - first - second]) + 0.003 * np.random.default_rng(0).normal(size=(80, 3))
    data = kinsym.Data(TIMES, values, [names[0], *(f"{name} (mM)" for name in names[1:])])
    result = kinsym.fit(kinsym.parse(look(data).mechanism), data)
    assert (result.values["k1_"], result.values["k2"]) == pytest.approx((1, 0.3), rel=0.03)


def test_the_command_writes_everything_and_replaces_no_mechanism(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = np.column_stack([TIMES, trace(np.exp(-0.5 * TIMES)).values])
    np.savetxt("run.csv", rows, delimiter=",", header="time,<b>A", comments="")
    arguments = ["run.csv", "--json", "a.json", "--report", "a.html", "--export", "a.kin"]
    assert command.main(arguments, standalone_mode=False) == 0
    record = json.loads((tmp_path / "a.json").read_text())
    assert record["rates"] == pytest.approx([0.5], rel=0.03)
    assert (tmp_path / "a.kin").read_text() == record["mechanism"]
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "<img" in page and "<b>" not in page
    with pytest.raises(kinsym.OptionError, match="there already"):
        command.main(arguments, standalone_mode=False)


def test_an_option_that_needs_a_mechanism_is_refused():
    with pytest.raises(kinsym.OptionError, match="dark needs a mechanism"):
        look(trace(TIMES), dark="A")
