"""Plates are fitted by their structure. The answers are those of scipy on the whole problem, and the work is linear."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares, lsq_linear

import kinsym
from kinsym.fitting import pose, result_of
from kinsym.objective.plate import Plate
from kinsym.optimise import marquardt
from kinsym.optimise.rank import directions_of

TIMES = np.linspace(0, 5, 20)
DECAY = "A -> B : k\nk ~ 2\n[A]0 ~ 1\nobserve y = off + [A]\noff ~ 0\nlocal "
UNSTARTED = "A -> B : k\n[A]0 ~ ?\nobserve y = off + [A]\noff ~ ?\nlocal "


def readings(count, blanks=False):
    amounts = np.array([0.0 if blanks and well % 12 == 0 else 1 + well % 3 for well in range(count)])
    return amounts[:, None] * np.exp(-TIMES) + np.random.default_rng(0).normal(0, 0.01, (count, len(TIMES)))


def wells(values):
    return [kinsym.Data(TIMES, row, ["y"], name=f"w{well}") for well, row in enumerate(values)]


def by_scipy(values, names):
    """The values and standard errors of the whole problem, with a dense Jacobian."""

    def residuals(x):
        named = dict(zip(names, x, strict=True))
        k, amount, off = (
            np.array([[named.get(f"{name}@w{well}", named.get(name))] for well in range(len(values))])
            for name in ("k", "[A]0", "off")
        )
        return (off + amount * np.exp(-k * TIMES) - values).ravel()

    found = least_squares(residuals, np.ones(len(names)), "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    variance = 2 * found.cost / (values.size - len(names))
    return found.x, variance * np.linalg.inv(found.jac.T @ found.jac)


@pytest.mark.parametrize(
    "text", [DECAY + "k, [A]0, off", UNSTARTED + "k, [A]0, off", DECAY + "[A]0, off", DECAY + "k, [A]0"]
)
def test_values_and_covariance_are_those_of_the_whole_problem(text):
    values = readings(6)
    result = kinsym.fit(kinsym.parse(text), wells(values), workers=1)
    best, covariance = by_scipy(values, list(result.values))
    errors = np.sqrt(covariance.diagonal())
    assert result.converged
    assert np.abs((list(result.values.values()) - best) / errors).max() < 1e-3
    assert np.abs((result.covariance - covariance) / np.outer(errors, errors)).max() < 1e-4


@pytest.mark.parametrize("local", ["k, [A]0, off", "k, [A]0"])
def test_robust_errors_and_profiles_do_not_depend_on_the_structure(local, monkeypatch):
    values = readings(6) + np.random.default_rng(1).normal(0, 0.03, (6, 20)).cumsum(axis=1) * np.exp(-TIMES / 2)

    def answers():
        result = kinsym.fit(kinsym.parse(DECAY + local), wells(values), workers=1)
        codes = [each.code for each in result.findings]
        return codes, [*result.robust_errors.values(), *result.profile("k@w2").interval], result._fit.objective.plate

    codes, numbers, plate = answers()
    monkeypatch.setattr("kinsym.objective.objective.MANY_RUNS", 100)
    whole_codes, whole_numbers, no_plate = answers()
    assert plate and not no_plate
    assert codes == whole_codes != []
    assert numbers == pytest.approx(whole_numbers, rel=1e-4)


def counted(text, data, **options):
    """The result with its findings, and the runs that were solved for it."""
    tally = np.zeros(2, dtype=np.int64)
    problem = pose(kinsym.parse(text), data, {"workers": 1, **options})
    result = result_of(problem._replace(objective=problem.objective.replaced(tally=tally)))
    return result, {each.code for each in result.findings}, tally.sum()


def test_blank_wells_hold_up_no_others():
    data = wells(readings(24, blanks=True))
    apart = [counted(DECAY + "k, [A]0, off", well) for well in data]
    plate, codes, solves = counted(DECAY + "k, [A]0, off", data)
    assert plate.converged
    assert "unidentifiable" in codes
    assert plate.ssq == pytest.approx(sum(result.ssq for result, _, _ in apart), rel=1e-6)
    assert solves < 2 * sum(each for _, _, each in apart)


def test_with_a_shared_constant_the_work_grows_as_the_wells_do():
    plates = (wells(readings(count, blanks=True)) for count in (96, 384))
    small, large = (counted(DECAY + "[A]0, off", data, intervals="linear")[2] for data in plates)
    assert large < 6 * small


def test_a_well_in_which_nothing_reacts_does_not_stop_the_plate():
    model = kinsym.parse("A -> B : k\n[A]0 = 1\nobserve y = [A]\nlocal k")
    values = readings(6, blanks=True)
    amounts = [0, 2, 3, 1, 2, 3]
    data = [kinsym.Data(TIMES, values[n], ["y"], name=f"w{n}", set={"[A]0": amounts[n]}) for n in range(6)]
    result = kinsym.fit(model, data, workers=1)
    assert result.converged
    assert result.errors["k@w0"] is None
    assert [result.values[f"k@w{n}"] for n in range(1, 6)] == pytest.approx([1] * 5, abs=0.05)


def random_plate(seed, shared, sizes):
    random = np.random.default_rng(seed)
    edges = shared + np.cumsum([0, *sizes])
    owns = [np.r_[:shared, edges[n] : edges[n + 1]] for n in range(len(sizes))]
    jacobian = np.zeros((len(sizes), 8, edges[-1]))
    for rows, own in zip(jacobian, owns, strict=True):
        rows[:, own] = random.normal(size=(8, len(own)))
    return Plate(edges[-1], owns), jacobian, random


plates = st.integers(0, 10**6), st.integers(0, 3), st.lists(st.integers(1, 3), min_size=2, max_size=6)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(*plates, st.booleans(), st.booleans())
def test_directions_by_blocks_are_those_of_the_whole_matrix(seed, shared, sizes, idle, confounded):
    plate, jacobian, random = random_plate(seed, shared, sizes)
    jacobian = jacobian.reshape(-1, plate.size)
    jacobian[:, -1] *= not idle
    if confounded and shared:  # as a shared scale is with every well's amount
        jacobian[:, 0] = sum(jacobian[:, own[0]] for own in plate.locals)
    jacobian *= 10 ** random.uniform(-6, 6, plate.size)
    blocks, whole = (directions_of(jacobian.T @ jacobian, plate=each) for each in (plate, None))
    assert blocks.rank == whole.rank
    assert (blocks.undetermined == whole.undetermined).all()
    for each in (blocks, whole):
        assert (jacobian @ each.root).T @ (jacobian @ each.root) == pytest.approx(np.eye(whole.rank), abs=1e-7)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(*plates)
def test_the_bounded_step_on_a_plate_is_the_least_within_the_bounds(seed, shared, sizes):
    plate, jacobian, random = random_plate(seed, shared, sizes)
    jacobian = jacobian.reshape(-1, plate.size)
    residuals = 3 * random.normal(size=len(jacobian))
    model = marquardt.new_bounded_step(residuals @ jacobian, jacobian.T @ jacobian)
    model.pattern = marquardt._plate_pattern(plate)
    model.lowest[:] = -random.uniform(0, 1, plate.size) * (random.random(plate.size) < 0.8)
    model.highest[:] = random.uniform(0.1, 1, plate.size)
    marquardt.MARQUARDT.entries["full_step"](model.address)
    best = lsq_linear(jacobian, residuals, (model.lowest, model.highest), "bvls", tol=1e-14).x
    assert model.step == pytest.approx(best, abs=1e-8)
