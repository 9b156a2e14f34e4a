"""`kinsym.fit`: a mechanism and data in, a Result out."""

from __future__ import annotations

import math
import os
from functools import partial
from typing import Any, NamedTuple

from kinsym.assess.fit import Fit
from kinsym.base.errors import DataError, FitError, OptionError
from kinsym.base.options import DEFAULTS, Options, with_options
from kinsym.data import gather
from kinsym.data.experiment import Study
from kinsym.data.prepare.reconciling import reconcile
from kinsym.exchange.petab import is_problem
from kinsym.methods import check_applicable
from kinsym.methods.noise_choice import noise_of
from kinsym.methods.reweighting import with_noise_as_stated, with_noise_found
from kinsym.methods.spectra_choice import spectral_model
from kinsym.model import Model, as_model
from kinsym.native.ahead import expect
from kinsym.objective.kinetics import OBJECTIVE, Kinetics
from kinsym.objective.objective import Objective
from kinsym.objective.parameters import parameters_of
from kinsym.optimise.estimate import Estimate, Iterate
from kinsym.optimise.iteration import unusable_start
from kinsym.optimise.marquardt import MARQUARDT
from kinsym.result import Result
from kinsym.search import best_estimate


class Problem(NamedTuple):
    """What is to be minimised, and how the user wants that done."""

    objective: Objective
    options: Options
    as_stated: bool = False  # the likelihood is given in full, and the starts of its noise are as good as any others


def fit(mechanism: Model | str | os.PathLike[str], data: Any = None, **options: Any) -> Result:
    """Fit a mechanism (a path, its text or a Model) to data (a path, a DataFrame, Data, or a list of these).

    The path of a PEtab problem (.yaml) stands for both. The options are the flags of `kinsym fit --help`, with
    underscores for hyphens.
    """
    if isinstance(mechanism, Model) or not is_problem(mechanism):
        if data is None:
            raise DataError("There are no data to fit. Give them after the mechanism: kinsym.fit(mechanism, data).")
        return result_of(pose(as_model(mechanism), data, options))
    if data is not None:
        raise OptionError(f"{os.fspath(mechanism)} is a PEtab problem, which names its own data. Give no others.")
    return result_of(pose_petab(mechanism, options))


def result_of(problem: Problem) -> Result:
    fit = _fitted(problem)
    if problem.options.noise != "white":
        from kinsym.assess.noise_advice import with_noise_chosen

        fit = with_noise_chosen(fit, partial(_with_noise, problem))
    if problem.as_stated:  # it is by this that such problems are compared
        fit.estimate.remarks.append(f"The log-likelihood is {fit.log_likelihood:.4f}, without any priors.")
    result = Result(fit)
    if problem.options.intervals in ("profile", "bootstrap"):
        result._intervals  # noqa: B018  # now, while the caller's executor is still open
    return result


def _fitted(problem: Problem) -> Fit:
    objective = problem.objective
    if not len(objective.parameters):  # there is only the likelihood to work out
        start = objective.parameters.start
        if (loss := objective.loss(start)) == math.inf:
            raise unusable_start(objective, start)
        return Fit(objective, Estimate(start, loss, True, [Iterate(start, loss)]), problem.options)
    find = with_noise_as_stated if problem.as_stated else with_noise_found
    return Fit(*find(objective, problem.options, _best_estimate), problem.options)


def _with_noise(problem: Problem, noise: str | dict[str, str]) -> Fit:
    objective = problem.objective
    options = with_options(problem.options, {"noise": noise})
    posed = noise_of(options, objective.system.mechanism, objective.study, objective.parameters)
    return _fitted(Problem(objective.replaced(noise=posed), options))


def _best_estimate(objective: Objective, options: Options) -> Estimate:
    if objective.plate:
        from kinsym.methods.run_by_run import run_by_run

        if separately := run_by_run(objective, options, best_estimate):
            return separately
    estimate = best_estimate(objective, options)
    _refuse_too_few_spectra(objective, estimate)
    return estimate


def pose(model: Model, data: Any, given: dict[str, Any]) -> Problem:
    return pose_study(model, *gather(data, model._vocabulary, given))


def pose_petab(path: str | os.PathLike[str], given: dict[str, Any]) -> Problem:
    from kinsym.petab_problems import load_problem

    return pose_study(*load_problem(path, given), as_stated=True)


def pose_study(model: Model, study: Study, options: Options, as_stated: bool = False) -> Problem:
    model = model._in_units(reconcile(study, model._mechanism, options.concentration_unit))
    parameters = parameters_of(model._system, study.experiments)
    expect(MARQUARDT, OBJECTIVE)
    kinetics = Kinetics(model._system, parameters, options.solver, options.rtol, options.derivatives == "exact")
    spectral = spectral_model(options, model._mechanism, study)
    objective = Objective(kinetics, study, noise_of(options, model._mechanism, study, parameters), spectral)
    only_evaluated = as_stated and options.max_iterations == 0
    if not len(parameters) and as_stated and not only_evaluated:
        raise FitError(
            f"{model._mechanism.source}: no parameter is estimated. Set estimate for one in its table, or ask only "
            "for the log-likelihood, with max_iterations=0."
        )
    if not len(parameters) and not as_stated:
        raise FitError(
            f"{model._mechanism.source}: nothing is left to fit, for every value is fixed. "
            "Write '~' in place of '=' for those to be fitted, or use simulate."
        )
    if objective.points + parameters.prior_count < len(parameters) and options.prior is None and not only_evaluated:
        raise FitError(
            f"Too few data: {objective.points} points cannot determine {len(parameters)} parameters. "
            "Add measurements, or fix some parameters with '='."
        )
    if options is not DEFAULTS:
        check_applicable(objective, options)
    return Problem(objective, options, as_stated)


def _refuse_too_few_spectra(objective: Objective, estimate: Estimate) -> None:
    """How many values the pure spectra take depends on the concentrations' rank, which is known only after solving."""
    if not objective.mixtures or objective.dof(sum(m.unknown * len(m.wavelengths) for m in objective.mixtures)) >= 0:
        return
    dof = objective.dof(objective.project(estimate.values)[0].eliminated) if estimate.dof is None else estimate.dof
    if dof < 0:
        raise FitError(
            f"Too few data: {objective.points} points cannot determine {objective.points - dof} unknowns "
            "(the parameters and the pure spectra). Add spectra at more times, or name dark or known species."
        )
