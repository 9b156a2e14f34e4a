"""What earlier pulses leave, and a streak camera's backsweep."""

import mpmath as mp
import numpy as np
import pytest
from response.convolved import BRANCHED, CHAIN, CYCLE, blurred, check, constants, model_of, total

import kinsym
from kinsym.assess.compare.nesting import nesting

SHAPE = {"c": 0.3, "s": 0.2}
SCHEMES = [
    pytest.param(CHAIN, (3.0, 0.7, 0.1), id="sequential"),
    pytest.param(CHAIN, (0.4, 0.4, 0.4), id="equal"),
    pytest.param(CHAIN, (3.0, 0.7, 1e-8), id="very slow"),
    pytest.param(BRANCHED, (0.2, 0.1), id="end products"),
    pytest.param(CYCLE, (0.3, 0.2, 0.25), id="complex"),
    pytest.param(CYCLE, (0.1, 0.1, 0.4), id="critically damped"),
]


def lasts(z):
    return abs(z) < 1e-14


@pytest.mark.parametrize(("scheme", "rates"), SCHEMES)
def test_period(scheme, rates):
    def exact(v):
        modes = scheme[1](v)

        def train(z, x):
            near = sum(blurred(lambda u: mp.exp(z * u), x - n * v["T"], v["s"]) for n in (-1, 0, 1))
            if lasts(z):
                return near - 1
            return near + mp.exp(z * (x + 2 * v["T"]) + (z * v["s"]) ** 2 / 2) / (1 - mp.exp(z * v["T"]))

        return lambda t: total(modes, lambda z: train(z, t - v["c"]))

    values = constants(*rates) | SHAPE | {"T": 6.0}
    check(scheme[0] + "\nresponse gaussian(c, s), period T", values, [-2.0, 0.4, 6.1], exact, 1e-11)


@pytest.mark.parametrize(("scheme", "rates"), SCHEMES)
def test_backsweep(scheme, rates):
    def exact(v):
        modes = scheme[1](v)

        def swept(z, x):
            back = (mp.exp(z * (x + v["T"])) + mp.exp(z * (v["T"] / 2 - x))) / (1 - mp.exp(z * v["T"]))
            return blurred(lambda u: mp.exp(z * u), x, v["s"]) + (0 if lasts(z) else back)

        return lambda t: total(modes, lambda z: swept(z, t - v["c"]))

    values = constants(*rates) | SHAPE | {"T": 9.0}
    check(scheme[0] + "\nresponse gaussian(c, s), backsweep T", values, [-2.0, 0.4, 4.0], exact, 1e-11)


@pytest.mark.parametrize("k2", [0.2, 0.5])
def test_a_catalyst_does_not_pile_up(k2):
    times = np.linspace(-1, 5, 7)
    rest = f"\nB -> 0 : {k2}\n[A]0 = 1\nresponse gaussian(0, 0.2), period 6"
    catalysed = kinsym.parse("A + cat -> B + cat : 0.25\n[cat]0 = 2" + rest).simulate(times)
    plain = kinsym.parse("A -> B : 0.5" + rest).simulate(times)
    shared = [catalysed.species.index(name) for name in plain.species]
    np.testing.assert_allclose(catalysed.concentrations[:, shared], plain.concentrations, rtol=1e-11)


@pytest.mark.parametrize(
    ("reactions", "period", "times", "message"),
    [
        ("2 A -> 0 : 1", 5, [0, 1], "only for first-order"),
        ("0 -> A : 1\nA -> 0 : 1", 5, [0, 1], "constant source"),
        ("A -> 2 A : 1", 5, [0, 1], "grows"),
        ("A -> 0 : 1", 1e-9, [0, 1], "pulses among the readings"),
        ("A -> 0 : 1", 5, [0, np.inf], "no steady state"),
    ],
)
def test_refusals(reactions, period, times, message):
    with pytest.raises(kinsym.KinsymError, match=message):
        kinsym.parse(f"{reactions}\n[A]0 = 1\nresponse gaussian(0, 0.1), period {period}").simulate(times)


def test_an_end_product_is_warned_of_only_where_it_is_seen():
    model = kinsym.parse("A -> B : k\nB <=> C : 1, 2\n[A]0 = 1\nk ~ 0.3\nresponse gaussian(0, 0.2), period 6")
    assert [warning[:22] for warning in model.warnings] == ["Some of B and C never "]
    times = np.linspace(-1, 4, 30)
    noise = np.random.default_rng(0).normal(0, 1e-3, (30, 3))
    a, b, _ = (model.simulate(times, {"k": 0.5}).concentrations + noise).T
    for columns, warned in (({"A": a}, False), ({"A": a, "B": b}, True)):
        result = kinsym.fit(model, {"time": times} | columns)
        assert result.values["k"] == pytest.approx(0.5, rel=0.01)
        assert ("never-decays" in [finding.code for finding in result.findings]) == warned


@pytest.mark.parametrize("clauses", ["period 9, backsweep 3", "backsweep 3, period 9", "period 3, period 4"])
def test_a_pulse_repeats_in_one_way(clauses):
    with pytest.raises(kinsym.MechanismError, match="give one 'period"):
        kinsym.parse(f"A -> 0 : 1\nresponse gaussian(0, 0.1), {clauses}")


@pytest.mark.parametrize("rates", [(3.0, 0.7, 0.1), (0.4, 0.4, 0.4)])
def test_readings_past_half_the_backsweep_are_refused(rates):
    values = constants(*rates) | SHAPE | {"T": 9.0}
    with pytest.raises(kinsym.SolveError, match="beyond half the backsweep of 9"):
        model_of(CHAIN[0] + "\nresponse gaussian(c, s), backsweep T", values).simulate([0, 4.9], values)


@pytest.mark.parametrize(
    ("small", "large", "nested"),
    [
        ("gaussian(0, 0.1)", "gaussian(0, 0.3)", False),
        ("gaussian(0, 0.1)", "gaussian(0, 0.1), period 12.5", False),
        ("gaussian(0, 0.1)", "gaussian(0, w)\nw ~ 1", True),
    ],
)
def test_a_special_case_has_the_same_response(small, large, nested):
    one, other = (
        kinsym.parse(f"A -> 0 : k\nk ~ 1\n[A]0 {start} 1\nresponse {response}")._mechanism
        for start, response in (("=", small), ("~", large))
    )
    assert (nesting(one, other, ["A"], []) is not None) == nested
