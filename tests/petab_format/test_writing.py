"""Fits written as PEtab: the library finds them valid and agrees on their likelihood, and they read back."""

import warnings

import numpy as np
import pandas as pd
import pytest
import roadrunner

import kinsym

TIMES = np.linspace(0, 4, 12)
DECAY = "A -> B : k\nk ~ 0.5\n[A]0 ~ 1.5\n"


@pytest.fixture(scope="module")
def library():
    import petab.v1

    return petab.v1


def noisy(values, seed=0):
    return values + np.random.default_rng(seed).normal(0, 0.03, np.shape(values))


def decay(a=2.0, seed=0, **columns):
    left = a * np.exp(-0.8 * TIMES)
    return pd.DataFrame({"t": TIMES, "A": noisy(left, seed), "B": noisy(a - left, seed + 10), **columns})


def simulated(problem):
    """By libroadrunner, for problems whose conditions set parameters."""
    nominal = problem.parameter_df.nominalValue.to_dict()

    def values(condition):
        cells = problem.condition_df.drop(columns="conditionName").loc[condition].to_dict()
        return nominal | {key: float(nominal.get(cell, cell)) for key, cell in cells.items()}

    def runner_of(condition):
        model = problem.model.sbml_document.clone()
        for key, value in values(condition).items():
            if parameter := model.getModel().getParameter(key):
                parameter.setValue(value)
        runner = roadrunner.RoadRunner(model.toSBML())
        runner.integrator.relative_tolerance = 1e-11
        return runner

    table = problem.measurement_df.rename(columns={"measurement": "simulation"})
    for condition, rows in table.groupby("simulationConditionId"):
        runner = runner_of(condition)
        times = sorted({0.0, *rows.time})
        names = [problem.observable_df.observableFormula[key] for key in rows.observableId]
        course = np.array(runner.simulate(times=times, selections=names))
        table.loc[rows.index, "simulation"] = course[np.searchsorted(times, rows.time), range(len(rows))]
    return table


def check(result, folder, library, names, by_library=True):
    path = result.to_petab(folder / "out")[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the library's own, about pandas
        problem = library.Problem.from_yaml(path)
        assert not library.lint_problem(problem)
        if by_library:
            observables = problem.observable_df.copy()  # the library looks up no species, but only its observable
            observables["noiseFormula"] = observables.noiseFormula.replace(r"\bA\b", "obs_A", regex=True)
            tables = problem.measurement_df, simulated(problem), observables, problem.parameter_df
            assert library.calculate_llh(*tables) == pytest.approx(result.log_likelihood, abs=1e-5)
    again = kinsym.fit(path)
    assert again.log_likelihood == pytest.approx(result.log_likelihood, abs=1e-4)
    assert {key: again.values[key] for key in names} == pytest.approx(
        {key: result.values[name] for key, name in names.items()}, rel=1e-4
    )
    return again


def test_a_plain_fit_gains_its_sigma_as_a_parameter(tmp_path, library):
    result = kinsym.fit(DECAY, decay())
    again = check(result, tmp_path, library, {"k": "k", "A_0": "[A]0"})
    assert again.values["sigma"] == pytest.approx(np.sqrt(result.ssq / result.n), rel=1e-4)


def test_local_values_conditions_a_prior_and_stated_deviations(tmp_path, library):
    sigmas = {"A_sd": np.linspace(0.02, 0.05, 12), "B_sd": 0.03}
    runs = [decay(2.0, 1, **sigmas), decay(3.0, 2, **sigmas), decay(1.0, 3, **sigmas, **{"[A]0": 1.0})]
    result = kinsym.fit("A -> B : k\nk ~ 0.7 ± 0.02\n[A]0 ~ 1.5\nlocal [A]0", runs, absolute_sigma=True)
    first, second = (name for name in result.values if "@" in name)
    ids = [f"A_0_{name.partition('@')[2]}" for name in (first, second)]
    check(result, tmp_path, library, {"k": "k", ids[0]: first, ids[1]: second})


def test_noise_lines_keep_their_formulas(tmp_path, library):
    lines = "noise A = sqrt(s0^2 + (share*[A])^2)\nshare = 0.01\nnoise B = s1, laplace"
    result = kinsym.fit(DECAY + lines, decay())
    check(result, tmp_path, library, {"k": "k", "s0": "s0", "s1": "s1"})


def test_a_series_is_a_condition_for_each_row(tmp_path, library):
    amounts = np.linspace(1, 3, 6)
    data = pd.DataFrame({"[A]0": amounts, "B": noisy(amounts * (1 - np.exp(-0.8)))})
    check(kinsym.fit("A -> B : k\nk ~ 0.5\n[A]0 = 1", data, at=1), tmp_path, library, {"k": "k"})


def test_a_start_at_steady_state_is_preequilibration(tmp_path, library):
    text = "0 -> A : v\nA -> 0 : k\nv ~ 2\nk ~ 0.5\nbegin at steady state with v = 0.4"
    result = kinsym.fit(text, pd.DataFrame({"t": TIMES, "A": noisy(2 - 1.5 * np.exp(-0.8 * TIMES))}))
    check(result, tmp_path, library, {"k": "k", "v_fitted": "v"}, by_library=False)


def test_in_a_vessel_the_readings_are_still_concentrations(tmp_path, library):
    result = kinsym.fit(DECAY + "vessel V = 2\nfrom 0 to 2: feed 0.05 with A = 0.1", decay())
    check(result, tmp_path, library, {"k": "k", "A_0": "[A]0"})


def test_what_petab_cannot_say_is_refused_and_nothing_is_written(tmp_path):
    spectra = kinsym.Data(TIMES, noisy(np.outer(np.exp(-0.8 * TIMES), [1.0, 2, 3]) + 1), [400, 410, 420])
    for result, what in [
        (kinsym.fit("A -> B : k\nk ~ 0.5\n[A]0 = 1", spectra), "spectra"),
        (kinsym.fit(DECAY, decay(), noise="correlated"), "noise='correlated'"),
    ]:
        with pytest.raises(kinsym.MechanismError, match=f"PEtab has no way to say {what}"):
            result.to_petab(tmp_path / "out")
    assert not list(tmp_path.iterdir())
