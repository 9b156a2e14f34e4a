"""The projector that takes one wavelength at a time, each with its own weights and its own QR factorisation.

Absorptivities are kept from going negative by the active-set method of Lawson and Hanson (Solving Least Squares
Problems, chapter 23). Under any noise but least squares, they are found by reweighted least squares,
with the step halved where the loss rises. Lane 0 of `jacobian` holds the wavelength's weighted residuals.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import call, compiled, filled, flat, from_index, packs, total
from kinsym.native.struct import LANES, Matrix, Vector
from kinsym.native.vectors import add_scaled, dot, set_product, set_scaled, set_zero
from kinsym.objective.spectra.compiled.basis import back_substitute, orthonormalise, take_out
from kinsym.objective.structs import Observation, Projector, Quadratic
from kinsym.solve.structs import DONE

_WOULD_RISE = 1e-9  # the cosine between a held column and the residuals, above which it is no rounding
_ROUNDS_PER_COLUMN = 10  # the method ends long before, unless rounding makes it cycle
_SETTLED = 1e-14  # of the wavelength's loss
_MOST_REWEIGHTINGS = 200
_CELLS_PER_STEP = 100  # of the data, that take about as long as one step of an integrator
_CHIRPED_CELLS_PER_STEP = 30


@compiled
def _weigh(projector: Projector, source: Vector, target: Vector) -> None:
    if projector.readings_weigh:
        call(projector.whiten, projector.readings, source, target)
    else:
        set_product(projector.roots, source, target, projector.times)


@compiled
def _fit_active(projector: Projector, w: int) -> None:
    """Least squares on the active columns, into `trial`."""
    basis = projector.basis
    times = projector.times
    residuals = projector.jacobian[0]
    for c in range(projector.unknown):
        if projector.active[c]:
            _weigh(projector, from_index(projector.design[0], c * times), basis.vectors[c])
        else:
            set_zero(basis.vectors[c], times)
    orthonormalise(basis, projector.unknown)
    set_scaled(1.0, projector.observed, residuals, times)
    for c in range(projector.first_given, projector.columns):
        add_scaled(-projector.given[c, w], from_index(projector.design[0], c * times), residuals, times)
    _weigh(projector, residuals, residuals)
    for k in range(projector.unknown):
        projector.scores[w * projector.keeps, k] = take_out(basis, k, residuals) if k < basis.rank else 0.0
    back_substitute(basis, projector.unknown, projector.scores[w * projector.keeps], projector.trial)


@compiled
def _advance(projector: Projector, solution: Vector) -> int:
    """Move the solution towards the trial as far as the signs allow. Returns the column that stops it, or -1."""
    blocking = -1
    share = 1.0
    for c in range(projector.unknown):
        if projector.nonnegative[c] and projector.trial[c] < 0.0:
            reach = solution[c] / (solution[c] - projector.trial[c])
            if reach <= share:
                blocking = c
                share = reach
    for c in range(projector.unknown):
        moved = solution[c] + share * (projector.trial[c] - solution[c])
        solution[c] = projector.trial[c] if blocking < 0 else 0.0 if c == blocking else moved
    return blocking


@compiled
def _may_absorb(projector: Projector, w: int, c: int) -> int:
    return 1 - projector.dark[w * projector.unknown + c] if projector.has_dark else 1


@compiled
def _wrongly_held(projector: Projector, w: int) -> int:
    """A column that is held at zero though it would rise, or -1."""
    times = projector.times
    residuals = projector.jacobian[0]
    for c in range(projector.unknown):
        if not projector.active[c] and _may_absorb(projector, w, c):
            column = projector.basis.vectors[c]  # idle, since it is no pivot
            _weigh(projector, from_index(projector.design[0], c * times), column)
            lengths = math.sqrt(dot(column, column, times) * dot(residuals, residuals, times))
            if dot(column, residuals, times) > _WOULD_RISE * lengths:
                return c
    return -1


@compiled
def _fit_absorptivities(projector: Projector, w: int) -> None:
    for c in range(projector.unknown):
        projector.active[c] = _may_absorb(projector, w, c)
        projector.solutions[w * projector.keeps, c] = 0.0
    for _ in range(_ROUNDS_PER_COLUMN * projector.unknown + 1):
        _fit_active(projector, w)
        column = _advance(projector, projector.solutions[w * projector.keeps])
        if column < 0:
            column = _wrongly_held(projector, w)
        if column < 0:
            return
        projector.active[column] = 1 - projector.active[column]


@compiled
def _set_absorptivities(projector: Projector, w: int) -> None:
    for c in range(projector.columns):
        found = c < projector.first_given
        projector.absorptivities[c] = projector.solutions[w * projector.keeps, c] if found else projector.given[c, w]


@compiled
def _fill_jacobian(projector: Projector, index: int) -> None:
    """One part's rows, weighted."""
    part = projector.parts[index]
    begun = call(projector.derive, projector.chirp, index, projector.absorptivities) if projector.derive else 0
    first = part.artefact_channel if begun else 0
    last = part.artefact_channel + part.artefact_terms if begun else projector.columns
    for a in range(part.course.lanes):
        derivative = from_index(projector.jacobian[a + 1], part.first)
        for c in range(first, last):
            column = from_index(projector.design[a + 1], c * projector.times + part.first)
            if c == 0 and not begun:
                set_scaled(projector.absorptivities[c], column, derivative, part.count)
            else:
                add_scaled(projector.absorptivities[c], column, derivative, part.count)
        if projector.readings_weigh:  # the rest of the row is not this part's, and is left out later
            _weigh(projector, projector.jacobian[a + 1], projector.scratch[0])
            set_scaled(1.0, from_index(projector.scratch[0], part.first), derivative, part.count)
        elif projector.weighted:
            set_product(from_index(projector.roots, part.first), derivative, derivative, part.count)


@compiled
def _multiply(rows: Matrix, count: int, vector: Vector, part: Observation, products: Vector) -> None:
    """The first rows times a vector, over one part's times. Four at once keep the processor busy."""
    whole = part.count // LANES
    for group in range((count + 3) // 4):
        k = 4 * group
        first = from_index(rows[k], part.first)
        second = from_index(rows[min(k + 1, count - 1)], part.first)
        third = from_index(rows[min(k + 2, count - 1)], part.first)
        fourth = from_index(rows[min(k + 3, count - 1)], part.first)
        a = b = c = d = filled(0.0)
        for e in range(whole):
            x = packs(vector)[e]
            a = a + x * packs(first)[e]
            b = b + x * packs(second)[e]
            c = c + x * packs(third)[e]
            d = d + x * packs(fourth)[e]
        products[k] = total(a)
        products[k + 1] = total(b)
        products[k + 2] = total(c)
        products[k + 3] = total(d)
        for t in range(whole * LANES, part.count):
            products[k] += vector[t] * first[t]
            products[k + 1] += vector[t] * second[t]
            products[k + 2] += vector[t] * third[t]
            products[k + 3] += vector[t] * fourth[t]


@compiled
def _add_part(projector: Projector, part: Observation, overlaps: Vector, quadratic: Quadratic) -> None:
    """J'r, J'J and Q'J of its rows."""
    basis = projector.basis
    products = projector.products
    for a in range(part.course.lanes):
        i = part.course.parameters[a]
        derivative = from_index(projector.jacobian[a + 1], part.first)
        _multiply(basis.vectors, projector.unknown, derivative, part, products)
        for k in range(basis.rank):
            overlaps[i * projector.unknown + k] += products[basis.order[k]]
        _multiply(projector.jacobian, a + 2, derivative, part, products)
        quadratic.gradient[i] += products[0]
        for b in range(a + 1):
            j = part.course.parameters[b]
            quadratic.normal[i, j] += products[b + 1]
            quadratic.normal[j, i] = quadratic.normal[i, j]


@compiled
def _add_derivatives(projector: Projector, w: int, quadratic: Quadratic) -> None:
    basis = projector.basis
    unknown = projector.unknown
    overlaps = projector.overlaps[w * projector.keeps]
    for a in range(projector.parameter_count):
        set_zero(from_index(overlaps, projector.parameters[a] * unknown), unknown)
    _set_absorptivities(projector, w)
    for index in range(projector.part_count if projector.parameter_count else 0):
        _fill_jacobian(projector, index)
        _add_part(projector, projector.parts[index], overlaps, quadratic)
    for a in range(projector.parameter_count):
        i = projector.parameters[a]
        for b in range(a + 1):
            j = projector.parameters[b]
            imitated = dot(from_index(overlaps, i * unknown), from_index(overlaps, j * unknown), basis.rank)
            quadratic.normal[i, j] -= imitated
            quadratic.normal[j, i] = quadratic.normal[i, j]
            if i == j:
                quadratic.imitated[i] += imitated


@compiled
def _reweigh(projector: Projector, w: int, expected: int) -> None:
    """The likelihood at the present solution, and the readings that least squares is to follow from there."""
    readings = projector.readings
    times = projector.times
    set_zero(readings.predicted, times)
    _set_absorptivities(projector, w)
    for c in range(projector.columns):
        add_scaled(projector.absorptivities[c], from_index(projector.design[0], c * times), readings.predicted, times)
    readings.expected = expected
    call(projector.weigh, readings)
    projector.readings_weigh = 1
    for t in range(times if readings.routine else 0):
        root = readings.roots[t]
        projector.observed[t] = readings.predicted[t] + (readings.residuals[t] / root if root != 0.0 else 0.0)


@compiled
def _fit_by_likelihood(projector: Projector, w: int, expected: int) -> float:
    """From the solution under the stated weights. Returns the loss."""
    readings = projector.readings
    times = projector.times
    solution = projector.solutions[w * projector.keeps]
    for t in range(times):
        readings.observed[t] = projector.observed[t] if projector.roots[t] > 0.0 else math.nan
        readings.deviations[t] = 1.0 / projector.roots[t]
        readings.censored[t] = projector.censored[t, w] if projector.has_limits else 0.0
    projector.selected = -1  # `observed` is about to be overwritten
    loss = math.inf
    for _ in range(_MOST_REWEIGHTINGS):
        _reweigh(projector, w, 0)
        if readings.loss > loss * (1.0 + _SETTLED):
            for c in range(projector.unknown):
                solution[c] = 0.5 * (solution[c] + projector.last[c])
            continue
        gain = loss - readings.loss
        loss = readings.loss
        set_scaled(1.0, solution, projector.last, projector.unknown)
        _fit_absorptivities(projector, w)
        if not readings.routine:  # Gaussian, so that was the last step
            return dot(projector.jacobian[0], projector.jacobian[0], times)
        if not gain > _SETTLED * (loss + 1.0):
            break
    if expected:
        set_scaled(1.0, projector.last, solution, projector.unknown)
        _reweigh(projector, w, 1)
        _fit_absorptivities(projector, w)
    set_scaled(1.0, projector.last, solution, projector.unknown)
    return loss


@compiled
def add_wavelength(projector: Projector, w: int, quadratic: Quadratic) -> None:
    for t in range(projector.times if w != projector.selected else 0):
        projector.observed[t] = projector.data[t, w]
        if projector.weighted:
            projector.roots[t] = math.sqrt(projector.weights[t, w])
    projector.selected = w
    projector.readings_weigh = 0
    _fit_absorptivities(projector, w)
    if projector.weigh:
        quadratic.loss += _fit_by_likelihood(projector, w, quadratic.expected)
    else:
        quadratic.loss += dot(projector.jacobian[0], projector.jacobian[0], projector.times)
    quadratic.eliminated += projector.basis.rank
    _add_derivatives(projector, w, quadratic)


def project(projector: Projector, quadratic: Quadratic) -> int:
    before = quadratic.loss
    for w in range(projector.first_wavelength, projector.last_wavelength):
        if projector.design_at:
            call(projector.design_at, projector.chirp, w)
        add_wavelength(projector, w, quadratic)
        set_scaled(1.0, flat(projector.basis.triangle), projector.triangles[w], projector.unknown**2)
    projector.loss = quadratic.loss - before
    cells_per_step = _CHIRPED_CELLS_PER_STEP if projector.design_at else _CELLS_PER_STEP
    quadratic.work += projector.times * projector.wavelengths // cells_per_step
    return DONE
