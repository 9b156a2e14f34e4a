"""Successive Bayesian estimation (Rodionova and Pomerantsev, 2004).

The data are cut into series. Each is fitted under what the earlier ones said of the common parameters, and hands that
on with its own evidence added. Its partial parameters, a wavelength's absorptivities or an experiment's local values,
are eliminated.

Here is the way from a start and a prior, through the chain of series, to an estimate with its errors and a verdict.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import FitError, OptionError
from kinsym.base.options import Options
from kinsym.base.text import listed
from kinsym.methods.gauss_newton import standard_errors_in
from kinsym.methods.method import Method
from kinsym.methods.sbe.belief import Belief, covariance_of
from kinsym.methods.sbe.chain import Chain
from kinsym.methods.sbe.conflict import conflicts
from kinsym.methods.sbe.own_variances import NORMAL_FACTOR, Weighed, coverage_factors, joined
from kinsym.methods.sbe.prior import Prior, prior_of
from kinsym.methods.sbe.series import ByWavelength, partition_of
from kinsym.objective.objective import Objective
from kinsym.objective.structs import POSITIVE
from kinsym.optimise.estimate import Estimate
from kinsym.optimise.iteration import starting_loss
from kinsym.optimise.marquardt import bounded_minimum, minimise
from kinsym.optimise.rank import directions_of

# In standard errors from the optimum of all the series together. One pass is not expected to end on it.
_WORTH_SAYING = 1.0
_TOO_FAR = 4.0
_UNDERSTATED = 1.2  # times the stated error: two of those then cover under 90 %


def _check(objective: Objective, options: Options) -> None:
    partition_of(objective, options)
    if options.prior_type == 2 and options.absolute_sigma:
        raise OptionError("prior_type=2 estimates each series' variance, which absolute_sigma gives. Use one of them.")
    if options.prior_type == 2 and objective.parameters.prior_count:
        raise OptionError(
            "prior_type=2 has no one variance to weigh the data against values that are known to ± something or called "
            "uncertain. Use prior_type=1."
        )
    if options.intervals not in ("auto", "linear") and (options.prior is not None or options.prior_type == 2):
        raise OptionError(
            f"intervals='{options.intervals}' refits these data alone with one variance, so it would ignore "
            f"{'prior' if options.prior is not None else 'prior_type'}. Leave intervals out."
        )
    prior_of(objective, options)


def _needs_start(objective: Objective, options: Options) -> bool:
    covers = prior_of(objective, options).covers
    missing = np.isnan(objective.parameters.start)
    missing[: len(covers)] &= ~covers
    return bool(missing.any() or not covers.any() or options.starts not in (None, 1))


def _estimate(objective: Objective, start: Floats, options: Options) -> Estimate:
    partition = partition_of(objective, options)
    parameters = objective.parameters
    prior = _widened(prior_of(objective, options), partition.common)
    if parameters.prior_count:  # or every series would count them again
        prior = _with_known_values(prior, objective)
        partition = partition_of(objective.replaced(parameters=parameters.without_priors(partition.common)), options)
    start = start.copy()
    covered = np.flatnonzero(prior.covers)
    start[covered] = np.clip(prior.belief.centre[covered], parameters.lower[covered], parameters.upper[covered])
    starting_loss(objective, start)
    chain = Chain(partition, prior, start)
    if options.prior_type == 2:
        _refuse_short_series(chain)
    chain.run()
    return _concluded(chain, prior)


SBE = Method(
    "sbe",
    _estimate,
    _check,
    _needs_start,
    ("order", "passes", "prior", "prior_type", "series"),
    weights_only="what it hands from series to series is a sum of squares",
    one_design="it takes one matrix of concentrations from wavelength to wavelength",
)


def _widened(prior: Prior, size: int) -> Prior:
    """Local parameters are common to the wavelengths too, and the prior says nothing of them."""
    more = (0, size - len(prior.covers))
    (centre, loss, gradient, normal) = prior.belief
    if not more[1]:
        return prior
    belief = Belief(np.pad(centre, more), loss, np.pad(gradient, more), np.pad(normal, more))
    return prior._replace(belief=belief, covers=np.pad(prior.covers, more))


def _with_known_values(prior: Prior, objective: Objective) -> Prior:
    """What the mechanism says of the common parameters begins the belief too."""
    common = slice(len(prior.covers))
    weights = objective.prior_weights()[common]
    centres = objective.parameters.centres[common]
    centre = np.where(prior.covers, prior.belief.centre, centres)
    known = Belief(centres, 0.0, np.zeros(len(weights)), np.diag(weights)).about(centre)
    twice = int(np.count_nonzero(prior.covers & (weights > 0)))
    return prior._replace(belief=prior.belief.plus(known), covers=prior.covers | (weights > 0), dof=prior.dof + twice)


def _refuse_short_series(chain: Chain) -> None:
    spare = [each.readings for each in _weighed(chain, chain.values)]
    if min(spare) <= chain.common:
        label = chain.partition.label(chain.order[np.argmin(spare)])
        raise FitError(
            f"With prior_type=2 each series tells its own variance, and the series {label} has {min(spare)} readings "
            "beside its own parameters, which is too few. Use prior_type=1."
        )


def _concluded(chain: Chain, prior: Prior) -> Estimate:
    objective = chain.objective
    common = chain.common
    parameters = chain.objective.parameters
    values = _final_values(chain)
    pooled = chain.options.prior_type == 1
    data = objective.linearise(values)
    series = [] if pooled else _weighed(chain, values)
    whole = prior.belief.added_to(data if pooled else joined(series, len(values)), values)
    loss = whole.loss if pooled else data.loss
    dof = prior.dof + objective.dof(data.eliminated) + int(prior.covers.sum())
    # Each series gave its share of the chain's own covariance where the estimate then stood.
    covariance = covariance_of(whole.normal, chain.variance(loss, dof))
    last = chain.history.rows[-1, -1]
    last[:] = [*values, *np.sqrt(covariance.diagonal()), loss]

    gain = bounded_minimum(values, whole.gradient, whole.normal, parameters)[1]
    least = max(loss - gain, 0.0)
    variance = objective.noise.variance(least, max(dof, 1))
    distance = standard_errors_in(gain, objective, variance, least) if pooled else max(gain, 0.0) ** 0.5
    remark = _remark(chain, distance)
    trouble = chain.trouble or (remark if distance > _TOO_FAR else "")
    found = Estimate(
        values, loss, not trouble, chain.history, trouble, covariance, dof, objective.points + prior.points
    )
    if pooled and not prior.covers.any() and directions_of(whole.normal, whole.unprojected).rank < len(values):
        found.covariance = None  # the normal matrix can also say which combinations are determined
    found.remarks += _joint_fits(chain)
    for code, message in conflicts(chain, data, values):
        found.warn(code, message)
    for doubt in prior.doubts:
        found.warn("doubtful-prior", doubt)
    if _WORTH_SAYING < distance <= _TOO_FAR:
        found.warn("method-gap", remark)
    if series:
        _allow_for_own_variances(found, chain, series, whole.normal)
    found.extras["sbe"] = {
        "series": "wavelength" if isinstance(chain.partition, ByWavelength) else "experiment",
        "count": len(chain.order),
        "step_0": chain.first_group,
        "joint": chain.is_joint,
        "joint_passes": chain.joint_passes,
        "carried_ssq": chain.belief.about(values[:common]).loss if pooled else None,
        "carried_dof": chain.dof,
        "carried_covariance": covariance_of(chain.belief.normal, chain.variance(loss, dof)),
        "distance": distance,
        "damped": chain.held_back,
    }
    return found


def _final_values(chain: Chain) -> Floats:
    """The belief's minimum, and each experiment's own parameters fitted again there."""
    objective = chain.objective
    parameters = objective.parameters
    belief = chain.belief
    values = chain.values.copy()
    common = slice(chain.common)
    own = slice(chain.common, None)
    if not chain.trouble and not chain.held_back:
        least = bounded_minimum(belief.centre, belief.gradient, belief.normal, parameters, common)[0]
        positive = (parameters.kinds[common] == POSITIVE) & (belief.centre > 0)
        if (least <= 2 * belief.centre)[positive].all():  # on a plateau the quadratic leads anywhere
            values[common] = least
    if chain.common < len(values):
        values = minimise(objective, values, held=np.arange(len(values)) < chain.common, near=True).values
        data = objective.linearise(values)
        polished = bounded_minimum(values[own], data.gradient[own], data.normal[own, own], parameters, own)[0]
        if objective.loss(np.append(values[common], polished)) <= data.loss * (1 + 1e-9):
            values[own] = polished
    return values


def _weighed(chain: Chain, values: Floats) -> list[Weighed]:
    found = []
    for piece in map(chain.piece, chain.order):
        data = piece.objective.linearise(values[piece.used])
        found.append(Weighed(piece.used, data, piece.dof(data), piece.freedom(data), piece.weight(data)))
    return found


def _allow_for_own_variances(found: Estimate, chain: Chain, series: list[Weighed], normal: Floats) -> None:
    names = chain.objective.parameters.names[: chain.common]
    of_prior = np.array([max(chain.prior.factors.get(name, 0.0), NORMAL_FACTOR) for name in names])
    found.coverage_factors = coverage_factors(series, normal, of_prior)
    if (ratio := found.coverage_factors[: chain.common].max() / NORMAL_FACTOR) > _UNDERSTATED:
        found.warn(
            "few-readings",
            f"With prior_type=2 each series{' and the prior' * (chain.options.prior is not None)} has its own "
            f"variance, and those rest on few readings ({min(each.readings for each in series)} to spare in the "
            f"shortest series). The standard errors overstate the precision about {ratio:.1f} times: quote the "
            "intervals, which allow for it. If the noise is alike throughout, or sigma can say how it differs, "
            "prior_type=1 is more precise.",
        )


def _joint_fits(chain: Chain) -> Iterator[str]:
    """Where the series were not taken one after another."""
    count = len(chain.order)
    if chain.is_joint and count == 1:
        yield "These data are a single series, so sbe had nothing to hand on: this is a joint fit by gauss-newton."
    elif chain.is_joint:
        yield (
            f"Step 0 needed all {count} series to determine the parameters, so it was a joint fit by gauss-newton, "
            "and not a successive one."
        )
    elif chain.first_group > max(count / 2, 1):
        yield f"Step 0 was a joint fit of {chain.first_group} of the {count} series: fewer left the parameters vague."
    if passes := chain.joint_passes:
        yield (
            f"Pass{'es' * (len(passes) > 1)} {listed(list(map(str, passes)))} did not settle series by series, and "
            "ended as a joint fit of them all, by damped Gauss-Newton steps."
        )


def _remark(chain: Chain, distance: float) -> str:
    passes = chain.options.passes
    return (
        f"After {passes} pass{'es' * (passes > 1)} the estimate is {distance:.3g} standard errors from the best fit of "
        f"all the series together, so it depends on their order. Give passes={passes + 2}."
    )
