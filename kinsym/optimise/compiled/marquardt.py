"""Gauss-Newton with Marquardt's damping: which steps to take, and when to stop.

Marquardt, J. Soc. Ind. Appl. Math. 11, 431 (1963), as a trust-region method (Nocedal and Wright, Numerical
Optimization, algorithm 4.1). A trial's *gain* is how far the loss fell, and the *predicted* gain is what the quadratic
promised. Their ratio decides whether the step is taken and how the region changes, unless both are within the
*uncertainty* that the solver's error gives the loss.

Far from the optimum the model is solved at a loose tolerance. Convergence is judged only at the user's, by what a full
step could still gain, so that neither the parameters' units nor the size of the data matter.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import call, compiled
from kinsym.objective.accuracy import loss_uncertainty
from kinsym.objective.structs import POSITIVE
from kinsym.optimise.compiled.bounded_step import solve_within_bounds
from kinsym.optimise.compiled.trust_region import RETREATS_TO_FREE, find_step, misfit, prepare_step, write_trial
from kinsym.optimise.structs import CONVERGED, GOING, NO_START, OUT_OF_ITERATIONS, STALLED, BoundedStep, Descent
from kinsym.solve.structs import DONE, NEEDS_STIFF

# Gain over predicted gain. Above GOOD the region grows to so many lengths of the step; below POOR it shrinks.
_GOOD = 0.75
_POOR = 0.25
_ACCEPTABLE = 1e-4
_GROWTH = 3.0
_TYPICAL_ERROR = 0.1  # of the model, as a share of the bound on it
_NO_GAIN = 1e-9  # of the loss
_NO_PROGRESS = 0.8  # of what was left to gain before the last step
# In a row. After a few futile steps the solver's error is what is left; after many, or many rejections, it has stalled.
_FEW_FUTILE = 3
_MOST_FUTILE = 30
_MOST_REJECTIONS = 40
_VANISHING = 1e-3  # of a negligible gain: the region has shrunk to nothing
# The user's tolerance takes over when this share of the loss, or so many of the model's errors, are left to gain; or
# after so many rejections, which the loose tolerance may have caused.
_NEAR = 1e-3
_NEAR_ERRORS = 100.0
_LOOSE_REJECTIONS = 3
# A poor trial is corrected by a step this much shorter. Early on, or after a rise of so many times the loss, a step has
# failed for being too long, and not for a bend.
_CORRECTION = 0.2
_PLAIN_ITERATIONS = 3
_HOPELESS = 1e4
_WORK_BETWEEN_PAUSES = 20_000  # integrator steps; Python then gets its turn to notice Ctrl-C

_uncertainty = compiled(loss_uncertainty)


@compiled
def _accept(descent: Descent) -> None:
    trial = descent.trial
    model = descent.model
    descent.iterations += 1
    descent.loose = int(trial.tolerance > descent.tolerance)
    descent.error = descent.data_norm * (trial.tolerance if descent.loose else descent.precision) + descent.least_error
    descent.loss = trial.loss
    descent.eliminated = trial.eliminated
    descent.rejections = 0
    for j in range(model.size):
        if 0.0 < trial.values[j] / descent.values[j] < 0.5:  # one that may change its sign is freed a step sooner
            descent.retreats[j] += 1.0 if descent.kinds[j] == POSITIVE else 1.5
        else:
            descent.retreats[j] = min(0.0, descent.retreats[j])
        descent.values[j] = descent.history[descent.iterations, j] = trial.values[j]
        model.gradient[j] = trial.gradient[j]
        for place in range(model.pattern.first[j], model.pattern.end[j]):
            k = model.pattern.columns[place]
            model.normal[j, k] = trial.normal[j, k]
    descent.history[descent.iterations, model.size] = math.nan if descent.loose else trial.loss


@compiled
def _judge(descent: Descent, gain: float) -> bool:
    """Whether to take the trial step. Adjusts the trust region."""
    predicted = descent.model.predicted
    uncertainty = _uncertainty(descent.loss, descent.error)
    unmeasurable = predicted < uncertainty and gain > -uncertainty
    tightened = descent.loose and descent.trial.tolerance == descent.tolerance and gain > -uncertainty
    if gain > _GOOD * predicted:
        descent.radius = max(descent.radius, _GROWTH * descent.length)
    elif not gain > _POOR * predicted and not unmeasurable:
        descent.radius = descent.length * (0.5 if gain > -predicted else 0.25)
    if gain > _ACCEPTABLE * predicted or unmeasurable or tightened:
        noisy = gain < uncertainty and not 0.5 * predicted < gain < 2.0 * predicted
        futile = (noisy or gain < _NO_GAIN * descent.loss) and not descent.loose
        descent.futile = descent.futile + 1 if futile else 0
        return True
    descent.rejections += 1
    for j in range(descent.model.size):
        if descent.retreats[j] >= RETREATS_TO_FREE:  # freeing it did not pay, so it waits twice as long
            descent.retreats[j] = -RETREATS_TO_FREE
    return False


@compiled
def _exchange_with_trial(descent: Descent) -> None:
    trial = descent.trial
    model = descent.model
    for j in range(model.size):
        model.gradient[j], trial.gradient[j] = trial.gradient[j], model.gradient[j]
        for place in range(model.pattern.first[j], model.pattern.end[j]):
            k = model.pattern.columns[place]
            model.normal[j, k], trial.normal[j, k] = trial.normal[j, k], model.normal[j, k]


@compiled
def _correct_trial(descent: Descent, gain: float) -> bool:
    """A straight step leaves a curved valley. If a short step from its end promises to regain the floor, try that."""
    model = descent.model
    length = descent.length
    predicted = model.predicted
    if descent.correcting or not _POOR * predicted > gain > -_HOPELESS * descent.loss:
        return False
    if predicted < _uncertainty(descent.loss, descent.error) or descent.iterations < _PLAIN_ITERATIONS:
        return False
    _exchange_with_trial(descent)
    for j in range(model.size):
        descent.origin[j] = descent.values[j]
        descent.values[j] = descent.trial.values[j]
    prepare_step(descent)
    find_step(descent, _CORRECTION * length)
    hopeful = gain + model.predicted > 0.5 * predicted and descent.length < 1.05 * _CORRECTION * length
    if hopeful:
        write_trial(descent)
    for j in range(model.size):
        descent.values[j] = descent.origin[j]
    _exchange_with_trial(descent)
    descent.length = length
    model.predicted = predicted
    return hopeful


@compiled
def _begin(descent: Descent) -> None:
    for j in range(descent.model.size):
        descent.values[j] = descent.largest[j] = descent.retreats[j] = 0.0
    descent.futile = descent.rejections = descent.correcting = descent.evaluations = 0
    descent.loss = descent.left_to_gain = descent.model.predicted = 0.0
    descent.radius = math.inf


@compiled
def _plan(descent: Descent, accepted: bool) -> int:
    """From the current point: stop, or write the next trial."""
    model = descent.model
    before = descent.left_to_gain
    typical_error = _TYPICAL_ERROR * descent.error
    negligible = descent.settled * descent.loss + typical_error**2
    prepare_step(descent)
    find_step(descent, math.inf)
    descent.left_to_gain = model.predicted
    if not descent.loose:
        if abs(model.predicted) <= negligible and descent.rejections == 0:
            return CONVERGED
        stuck = model.predicted > _NO_PROGRESS * before
        if stuck and accepted and descent.futile > 0:
            descent.radius = min(descent.radius, 0.5 * descent.length)
        if stuck and descent.futile >= _FEW_FUTILE and model.predicted < _uncertainty(descent.loss, descent.error):
            return CONVERGED
    if descent.iterations >= descent.most_iterations:
        return OUT_OF_ITERATIONS
    if descent.length > descent.radius:
        find_step(descent, descent.radius)
    vanished = not descent.loose and abs(model.predicted) <= _VANISHING * negligible
    if vanished or descent.futile >= _MOST_FUTILE or descent.rejections >= _MOST_REJECTIONS:
        return STALLED
    near = model.predicted < max(_NEAR * misfit(descent), (_NEAR_ERRORS * typical_error) ** 2)
    if near or descent.rejections >= _LOOSE_REJECTIONS or descent.iterations + 1 >= descent.most_iterations:
        descent.trial.tolerance = descent.tolerance
    write_trial(descent)
    return GOING


@compiled
def _decide(descent: Descent) -> int:
    """What to make of the trial that was just evaluated."""
    trial = descent.trial
    first = descent.iterations < 0
    if first:
        _begin(descent)
    descent.evaluations += 1
    loss = trial.loss
    for j in range(trial.size):
        loss += 0.0 * (trial.gradient[j] + trial.normal[j, j])  # NaN unless these are finite
    if first and not loss < math.inf:
        return NO_START
    descent.correcting = int(_correct_trial(descent, descent.loss - loss))
    if descent.correcting:
        return GOING
    accepted = first or _judge(descent, descent.loss - loss)
    if accepted:
        _accept(descent)
    return _plan(descent, accepted)


def advance(descent: Descent) -> int:
    """One decision, for a caller that evaluates the trials itself."""
    return _decide(descent)


def descend(descent: Descent) -> int:
    """Evaluate and decide until the end, a pause (GOING), or a solver that needs equipping."""
    status = GOING
    descent.trial.work = 0
    while status == GOING and descent.trial.work < _WORK_BETWEEN_PAUSES:
        solved = call(descent.evaluate, descent.context)
        if DONE < solved <= NEEDS_STIFF:
            return solved
        if solved != DONE:
            descent.trial.loss = math.nan
        status = _decide(descent)
    return status


def full_step(model: BoundedStep) -> int:
    solve_within_bounds(model, 0.0)
    return DONE
