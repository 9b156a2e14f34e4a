"""Which mechanisms the data do not rule out.

A mechanism is ruled out if any rival fits significantly better, by an F test with as many degrees of freedom above as
the rival has further parameters, and at least one. For a nested pair that is the usual test. For others it is safe:
if the truth's curves lie d deviations from a rival's, the rival gains 2 d z - d^2 variances, where z is a standard
normal, and that is never more than z^2. The chance of ruling out the truth is shared among the rivals (Bonferroni).
None is ruled out that fits as well as one that passes, whatever its size: what contains the truth cannot be refuted.

All are ruled out if the best of them misses the data: its residuals follow a trend, and that trend is large beside
the noise. The noise is found from second differences of the residuals in time, to which a smooth misfit adds little.
Short runs defeat that, but a mass balance does not: no mechanism's misfit can break one, so it shows the noise alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinsym.assess.fit import Fit
from kinsym.assess.significance import f_tail
from kinsym.base.arrays import Floats
from kinsym.objective.objective import Objective

_RISK = 0.05  # of ruling out the truth, over all its rivals
_FEWEST_RIVALS = 10  # so that no test is at a level above 1 %
_AS_WELL = 0.01  # variances
_MISFIT = 1.5  # the residuals' size over the noise's. A slighter trend is in most real data, and gets a remark
_NEGLIGIBLE = 1e-3  # of the signal: no amount is measured out so well, so such a misfit refutes nothing
_BEYOND_A_BALANCE = 4.0  # the residuals' size over their imbalance. Chance gives that less than once in 1,000 times
_ROWS_A_COLUMN = 3
# Errors in the times of sampling keep a balance too. But they neither persist nor are gross.
_PERSISTENT = 0.2  # the correlation of neighbouring residuals
_GROSS = 0.08  # of the largest reading
_LONG_ENOUGH = 15  # readings of one curve, for a trend to be told from noise
_NO_CHANGE = 0.01  # the level of the test against constant readings


class Standing(NamedTuple):
    deviance: float  # -2 log L
    dof: int  # the readings less the parameters


def survivors(standings: Sequence[Standing], objective: Objective, rivals: int = 0) -> list[bool]:
    """`rivals` is how many each had, if more were tried than are listed."""
    level = 2 * _RISK / max(rivals, len(standings) - 1, _FEWEST_RIVALS)  # a rival gains only if z is above zero
    best_of_size = {each.dof: each for each in sorted(standings, reverse=True)}.values()
    passed = [each for each in standings if all(_chance(each, rival, objective) >= level for rival in best_of_size)]
    return [each.deviance <= max(passed).deviance + _AS_WELL for each in standings]


def _chance(own: Standing, rival: Standing, objective: Objective) -> float:
    """That the rival would gain so much by luck."""
    below = objective.noise.dof_of_variance(rival.dof)
    if below < 1 or not own.deviance > rival.deviance:
        return 1.0
    extra = max(own.dof - rival.dof, 1)
    return f_tail(gain_in_variances(own.deviance - rival.deviance, rival.dof, objective) / extra, extra, below)


def gain_in_variances(fall: float, dof: int, objective: Objective) -> float:
    """Of a fall in the deviance. For one unknown variance it is that in the sum of squares, over the variance."""
    return fall if objective.noise.known_scale else dof * math.expm1(min(fall / objective.points, 600))


def none_fits(fits: Sequence[Fit]) -> bool:
    """Of those that fit about equally well. A balance that one of them keeps shows the noise for all."""
    return all(map(_misses_the_data, fits)) or any(map(_misses_within_a_balance, fits))


def _misses_the_data(fit: Fit) -> bool:
    from kinsym.assess.findings.noise import examination_of

    if fit.objective.noise.known_scale:
        is_large = fit.ssq > _MISFIT**2 * fit.dof
    else:
        is_large = misfit_over_noise(fit.objective, fit.values) > _MISFIT
    return is_large and any(each.code == "residual-trend" for each in fit.once(examination_of).findings)


def _misses_within_a_balance(fit: Fit) -> bool:
    """Whether the residuals of several species cancel in some sum, as independent noise would not."""
    objective = fit.objective
    if objective.noise.known_scale or objective.noise.groups:  # the user has said more of the noise
        return False
    alike: dict[tuple[str, ...], list[Floats]] = {}
    largest = 0.0
    for run, fitted in zip(objective.experiments, fit.predictions, strict=True):
        if (table := run.table) and fitted.table is not None and table.censored is None:
            names = tuple(name for name in objective.system.mechanism.species if name in table.names)
            cells = np.ix_(run.axis.argsort(), np.array(list(map(table.names.index, names)), dtype=np.int64))
            residuals = (table.values - fitted.table)[cells]
            whole = np.isfinite(residuals).all(axis=1)
            if len(names) > 1 and whole.any():
                # A wrong starting amount shifts a run's balance as a whole.
                alike.setdefault(names, []).append(residuals[whole] - residuals[whole].mean(axis=0))
                largest = max(largest, np.abs(table.values[cells][whole]).max())
    return largest > 0 and any(_is_balanced_misfit([each / largest for each in runs]) for runs in alike.values())


def _is_balanced_misfit(runs: Sequence[Floats]) -> bool:
    """Each has centred residuals, times x species, as shares of the largest reading."""
    whole = np.vstack(runs)
    rows = len(whole) - len(runs)
    sizes = np.linalg.norm(whole, axis=0)
    if rows <= _ROWS_A_COLUMN * len(sizes) or sizes.min() <= _NEGLIGIBLE * math.sqrt(rows):
        return False
    imbalance = np.linalg.svd(whole / sizes, compute_uv=False)[-1]
    scatter = sizes.max() / math.sqrt(rows)
    if imbalance * scatter < _NEGLIGIBLE:  # shares that were made to add up to 100 % do so whatever the noise
        return False
    persistence = sum((each[1:] * each[:-1] / sizes**2).sum() for each in runs) / len(sizes)
    return bool(imbalance * _BEYOND_A_BALANCE < 1 and (persistence > _PERSISTENT or scatter > _GROSS))


def unjudged_scatter(fit: Fit) -> float | None:
    """The residuals' deviation over the readings' range, if the runs are too short to say that it is only noise."""
    curves = _readings(fit.objective)
    if fit.objective.noise.known_scale or fit.dof < 1 or not 0 < max(map(len, curves), default=0) < _LONG_ENOUGH:
        return None
    spread = max(float(np.ptp(each)) for each in curves)
    deviation = math.sqrt(fit.ssq / fit.dof)
    return deviation / spread if deviation > _NEGLIGIBLE * spread > 0 else None


def explains_no_change(fit: Fit) -> bool:
    """Whether a level line through each curve would fit as well. It is judged only for plain least squares."""
    curves = _readings(fit.objective)
    if fit.objective.noise.groups or fit.dof < 1 or not fit.ssq or fit.points < _ROWS_A_COLUMN * len(curves):
        return False
    gain = sum(len(each) * float(each.var()) for each in curves) - fit.ssq
    extra = max(fit.points - len(curves) - fit.dof, 1)
    return f_tail(max(gain, 0.0) / extra / (fit.ssq / fit.dof), extra, fit.dof) > _NO_CHANGE


def _readings(objective: Objective) -> list[Floats]:
    """Each column of each run, over its typical deviation."""
    curves = []
    for block in objective.study.blocks():
        sigma = np.broadcast_to(1.0 if block.sigma is None else block.sigma, block.values.shape)
        for column, own in zip(block.values.T, sigma.T, strict=True):
            if (present := np.isfinite(column)).any():
                curves.append(column[present] / np.median(own[present]))
    return curves


def misfit_over_noise(objective: Objective, values: Floats) -> float:
    """About 1 for a mechanism that fits, and 1 where the runs are too short to tell."""
    residuals = []
    roughness = []
    for run, fitted in zip(objective.experiments, objective.predict(values), strict=True):
        order = run.axis.argsort(kind="stable")
        for block, curves in ((run.table, fitted.table), (run.spectra, fitted.spectra)):
            if block is not None and curves is not None:
                weighted = ((block.values - curves) / (1.0 if block.sigma is None else block.sigma))[order]
                exact = True if block.censored is None else block.censored[order] == 0
                for column, kept in zip(weighted.T, (np.isfinite(weighted) & exact).T, strict=True):
                    residuals.append(column[kept])
                    roughness.append(np.diff(column[kept], 2))
    differences = np.concatenate(roughness)
    if not len(differences):
        return 1.0
    noise = np.mean(differences**2) / 6  # 1 + 2^2 + 1 variances
    least = _NEGLIGIBLE**2 * objective.squared_norm / objective.points
    return math.sqrt(np.mean(np.concatenate(residuals) ** 2) / max(noise, least, 1e-300))
