"""`look` on data that scipy simulates, so that the truth is known."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import ndtr

import kinsym
from kinsym import look
from kinsym.cli.look import look as command
from kinsym.survey.overlay import normalised_time
from kinsym.survey.shares import basis_of

VARIED = [(1, 1.5, 0, 0.01), (0.5, 1.5, 0, 0.01), (1, 2.5, 0, 0.01), (1, 1.5, 0, 0.02)]  # A, B, P, cat
SAME_EXCESS = [*VARIED, (0.5, 1, 0, 0.01)]
PRODUCT_ADDED = [VARIED[0], *SAME_EXCESS[2:], (0.5, 1, 0.5, 0.01)]
TIMES = np.linspace(0, 15, 80)
WAVELENGTHS = np.linspace(300, 500, 50)


def run_of(start, rate, measured, rng, pipetting=0.0, noise=0.01, count=10):
    a, b, p, cat = start * np.exp(pipetting * rng.standard_normal(4)) if pipetting else start

    def done(t, x):
        return x[0] - 0.9 * min(a, b)

    done.terminal = True
    solved = solve_ivp(
        lambda t, x: [rate(abs(a - x[0]), abs(b - x[0]), p + x[0], cat / 0.01, t)],
        (0, 12), [0], events=done, dense_output=True, rtol=1e-8, atol=1e-10,
    )  # fmt: skip
    times = np.linspace(0, solved.t[-1], count)
    x = solved.sol(times)[0]
    columns = {"A": a - x, "B": b - x, "P": p + x, "signal": 0.1 + 3 * x}
    values = np.transpose([columns[name] for name in measured]) + noise * rng.standard_normal((count, len(measured)))
    a, b, p, cat = start
    stated = {"[A]0": a, "[B]0": b, "[cat]0": cat} | ({"[P]0": p} if "P" in measured else {})
    return kinsym.Data(times, values, measured, set=stated)


def runs(starts, rate, measured=("A", "P"), seed=1, **errors):
    rng = np.random.default_rng(seed)
    return [run_of(start, rate, list(measured), rng, **errors) for start in starts]


def table(path, headings, reading, amounts=((0.1, 0.002), (0.05, 0.002), (0.1, 0.004))):
    """Of S -> P at the rate 15 [S] [cat]. `reading` is from [S]0 and the conversion, whose noise is 1 %."""
    rng = np.random.default_rng(3)
    rows = [
        [run, time, reading(s, 1 - np.exp(-15 * cat * time) + 0.01 * rng.normal()), s, cat, *more]
        for run, (s, cat, *more) in enumerate(amounts, 1)
        for time in np.linspace(0, 100, 12)
    ]
    np.savetxt(path / "runs.csv", rows, "%.6g", ",", header=f"experiment,time,{headings}", comments="")
    return str(path / "runs.csv")


def words(found):
    return " ".join(str(found).split())


def bands(amounts, centres):
    return amounts @ np.exp(-(((WAVELENGTHS - np.array(centres)[:, None]) / 25) ** 2))


def noisy_spectra(times, values):
    return kinsym.Data(times, values + 0.002 * np.random.default_rng(0).standard_normal(values.shape), WAVELENGTHS)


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


@pytest.mark.parametrize("count", [3])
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


@pytest.mark.parametrize("stretch", [1e-9, 1e6])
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
    ("orders", "measured"),
    [((2, 0.5, 0.5), "AB"), ((0, -1, 0), ["signal"])],
    ids=str,
)
def test_orders_are_within_their_errors(orders, measured):
    found = look(runs(VARIED, lambda a, b, p, cat, t: 0.5 * np.prod(np.power([a, b, cat], orders)), measured))
    for name, order in zip(("A", "B", "cat"), orders, strict=True):
        assert abs(found.orders[name] - order) < 3 * found.order_errors[name] < 0.3
    overlay = found.to_dict()["overlay"]
    assert overlay["suggests"] == [] and not overlay["saturates"]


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
        (PRODUCT_ADDED[:-1], lambda p, t: 1 / (1 + 3 * p), {"a dying catalyst", "inhibition by the product"}),
    ],
)
def test_only_a_run_with_product_tells_why_the_reaction_slows(starts, loss, suggested):
    found = look(runs(starts, lambda a, b, p, cat, t: 0.5 * a * b * cat * loss(p, t)))
    overlay = found.to_dict()["overlay"]
    assert set(overlay["suggests"]) == suggested
    assert overlay["cannot_tell_which"] == (len(suggested) > 1)
    assert found.orders["cat"] == pytest.approx(1, abs=0.1)
    assert found.rates == []
    points = [
        np.concatenate([each[key] for each in overlay["curves"].values()]) for key in ("normalised_time", "change")
    ]
    assert np.corrcoef(points)[0, 1] > 0.99


@pytest.mark.parametrize(("pipetting", "seed"), [(0.02, 1), (0.05, 3)])
def test_pipetting_is_in_the_errors_and_is_not_taken_for_chemistry(pipetting, seed):
    found = look(runs(SAME_EXCESS, lambda a, b, p, cat, t: a * b * cat, "P", seed, pipetting=pipetting, noise=0.003))
    overlay = found.to_dict()["overlay"]
    assert overlay["suggests"] == [] and not overlay["saturates"]
    assert pipetting / 2 < overlay["error_of_amounts"] < 2 * pipetting
    assert all(abs(found.orders[name] - 1) < 3 * found.order_errors[name] for name in ("A", "B", "cat"))
    assert "A + B -> P : k, order cat = 1\n" in found.mechanism


def test_an_induction_period_leaves_the_orders_right():
    found = look(runs(VARIED, lambda a, b, p, cat, t: 0.5 * a * b * cat * -np.expm1(-t), "P", count=8))
    assert "an induction period" in found.to_dict()["overlay"]["suggests"]
    assert found.orders == pytest.approx({"A": 1, "B": 1, "cat": 1}, abs=0.2)


def test_exact_amounts_give_exact_orders():
    found = look(runs(VARIED, lambda a, b, p, cat, t: a * b * cat, "P", noise=0.0, count=6))
    assert found.orders == pytest.approx({"A": 1, "B": 1, "cat": 1}, abs=0.002)
    assert max(found.order_errors.values()) < 0.005


def test_a_loss_that_is_missed_is_not_ruled_out():
    data = runs(VARIED, lambda a, b, p, cat, t: 0.2 * a * b * cat * np.exp(-0.02 * t), "P", noise=0.015, count=7)
    found = look(data)
    assert 1 - np.exp(-0.02 * 12) < found.to_dict()["overlay"]["loss_ruled_out"]["catalyst"]
    assert "rule out a dying catalyst only for a loss of" in words(found)


def test_inhibition_is_not_explained_by_a_reactant_that_nobody_named():
    rng = np.random.default_rng(0)
    data = []
    for a, cat in [(1, 1), (0.5, 1), (1, 2)]:
        made = a * np.linspace(0, 0.65, 7)
        times = (-(1 + 1.5 * a) * np.log1p(-made / a) - 1.5 * made) / cat  # of dP/dt = A cat/(1 + 1.5 P)
        data.append(kinsym.Data(times, made + 0.01 * rng.normal(size=7), ["P"], set={"[A]0": a, "[cat]0": cat}))
    assert "\nA -> P :" in look(data).mechanism


@pytest.mark.parametrize(
    ("headings", "reading"),
    [
        ("yield (%),[S]0,[cat]0", lambda s, x: 100 * x),
        ("[P] (mM),[S]0 (M),[cat]0 (M)", lambda s, x: 1000 * s * x),
    ],
)
def test_orders_come_from_shares_and_from_amounts_with_units(tmp_path, headings, reading):
    found = look(table(tmp_path, headings, reading))
    assert list(found.orders.values()) == pytest.approx([1, 1], abs=0.15)
    assert found.assumed == {}


@pytest.mark.parametrize("headings", ["yield,[ArBr]0,[Pd]0", "P (%),[S]0,[cat]0"])
def test_a_share_of_no_plain_amount_gives_no_orders(tmp_path, headings):
    found = look(table(tmp_path, headings, lambda s, x: 100 * x))
    assert found.orders == {} and "Give concentrations" in words(found)


def test_a_heading_can_name_what_a_share_is_of():
    amounts = {"ArBr": np.array([0.1, 0.05]), "Pd": np.array([0.002, 0.002])}
    assert basis_of("conversion of ArBr", amounts, has_catalyst=False) == ["ArBr"]


def test_a_product_that_stops_short_may_be_a_side_reaction(tmp_path):
    found = look(table(tmp_path, "P,[S]0,[cat]0", lambda s, x: 0.85 * s * x))
    assert "side reaction" in words(found) and "reverse reaction" in words(found)
    assert found.orders == pytest.approx({"S": 1, "cat": 1}, abs=0.15)


def test_only_a_real_change_of_temperature_leaves_a_run_out(tmp_path):
    amounts = [(0.1, 0.002, 298.1), (0.05, 0.002, 298.2), (0.1, 0.004, 298.1), (0.1, 0.002, 308)]
    text = words(look(table(tmp_path, "P,[S]0,[cat]0,T", lambda s, x: s * x, amounts)))
    assert "no clear change: run 4. From the overlay of P in 3 runs" in text


@pytest.mark.parametrize(("count", "said"), [(4, "too few readings for a rate"), (10, "No run gives a first-order")])
def test_the_beginning_of_a_second_order_curve_is_given_no_rate(count, said):
    starts = [(a, a + 0.1, p, cat) for a, _, p, cat in VARIED[:2]] + [(1, 1.6, 0, 0.01)]
    assert said in words(look(runs(starts, lambda a, b, p, cat, t: 0.1 * a * b, "P", noise=0.003, count=count)))


def test_one_curve_has_one_order_in_the_words_and_in_the_start():
    values = trace(1 / (1 + 0.1 * TIMES) ** 2).values
    found = look(kinsym.Data(TIMES[::6], values[::6], ["S"], set={"[S]0": 1}))
    assert "order S = 1.5" in found.mechanism and "second-order" not in words(found)


def test_rates_that_take_the_end_for_zero_keep_the_errors_of_a_free_end():
    times = np.linspace(0, 2, 20)
    misses = []
    for noise in np.random.default_rng(0).standard_normal((5, 20)):
        found = look(kinsym.Data(times, 0.1 + np.exp(-times) + 1.3 * np.exp(-2.7 * times) + 0.005 * noise, ["signal"]))
        if "if they end at zero" in words(found):
            misses += list(np.abs(np.array(found.rates) - [2.7, 1]) / found.rate_errors)
    assert misses and max(misses) < 3


def test_columns_are_counted_and_concentrations_stay_species():
    left = 1 / (1 + 0.05 * TIMES**2)
    values = np.transpose([left, 0.3 * (1 - left) * left, 0.1 * (1 - left) ** 3, 0 * left])
    values = values + 0.001 * np.random.default_rng(0).standard_normal(values.shape)
    found = look(kinsym.Data(TIMES[::2], values[::2], list("WXYZ")))
    assert found.components == 3
    assert "\nW -> X :" in found.mechanism and "observe" not in found.mechanism
    assert look(trace(np.exp(-TIMES))).components == 1


def test_species_in_steady_proportion_are_not_said_to_have_gone():
    first = np.exp(-0.2 * TIMES)
    second = (first - np.exp(-TIMES)) / 4
    found = look(noisy_spectra(TIMES, bands(np.transpose([first, second, 1 - first - second]), [340, 400, 460])))
    assert found.to_dict()["spectra"]["distinct_until"][:2] == pytest.approx([15, 15], abs=3)
    assert "need not mean that one has gone" in words(found) and "straight line" not in words(found)


def test_a_sloping_drift_is_pointed_out():
    left = np.exp(-0.4 * TIMES)
    drift = 0.03 * np.outer(TIMES / 15, WAVELENGTHS / 100 - 4)
    assert "If it is that, there are 2." in words(
        look(noisy_spectra(TIMES, bands(np.c_[left, 1 - left], [350, 440]) + drift))
    )


def test_a_chirp_is_not_counted():
    times = np.r_[np.linspace(-1, 1, 60), np.linspace(1.2, 30, 60)]
    since = times[:, None] - (WAVELENGTHS - 400) / 1000
    left = np.exp(-0.2 * since)
    first, second = bands(np.eye(2), [360, 440])
    found = look(noisy_spectra(times, ndtr(since / 0.08) * (left * first + (1 - left) * second)))
    assert found.components == 2 and "only during the pulse" in words(found)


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
