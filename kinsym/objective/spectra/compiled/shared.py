"""The projector for a design that all wavelengths share: two passes over the data, and the rest is small.

The model is written as left @ right. The *terms* of `left` are Q and then the columns whose spectra are given, and
those of `right` are the data's coordinates along Q and then those spectra. With E = mixing' right, the Jacobian by one
parameter is S right, where S = dC mixing' has only times x terms. So J'r = <S, R right'> and J'J = <S, S gram>, with
gram = right right'. Working in Q's coordinates keeps nearly dependent columns from cancelling.
"""

from __future__ import annotations

from kinsym.native.dialect import compiled, from_index
from kinsym.native.vectors import add_scaled, dot, set_combination, set_scaled, set_zero
from kinsym.objective.spectra.compiled.basis import back_substitute, orthonormalise, take_out
from kinsym.objective.spectra.compiled.products import find_residuals, project_data
from kinsym.objective.structs import Observation, Projector, Quadratic
from kinsym.solve.structs import DONE

_CELLS_PER_STEP = 1000  # of the data, that take about as long as one step of an integrator


@compiled
def _fit_spectra(projector: Projector, terms: int) -> None:
    """Fills the factors, their residuals' products, and `gram`."""
    basis = projector.basis
    factors = projector.factors
    times = projector.times
    factors.groups = max(terms - 1, 0) // 4 + 1
    for term in range(4 * factors.groups):
        set_zero(factors.right[term], factors.columns)
        for t in range(times):
            factors.left[t, term] = basis.vectors[basis.order[term], t] if term < basis.rank else 0.0
    if basis.rank:
        project_data(factors)
    for term in range(basis.rank, terms):
        c = projector.first_given + term - basis.rank
        column = from_index(projector.design[0], c * times)
        for t in range(times):
            factors.left[t, term] = column[t]
        set_scaled(1.0, projector.given[c], factors.right[term], factors.columns)
        for k in range(basis.rank):
            along = dot(basis.vectors[basis.order[k]], column, times)
            add_scaled(-along, factors.right[term], factors.right[k], factors.columns)
    find_residuals(factors)
    for a in range(terms if projector.parameter_count else 0):
        for b in range(a + 1):
            projector.gram[a, b] = projector.gram[b, a] = dot(factors.right[a], factors.right[b], factors.columns)


@compiled
def _find_mixing(projector: Projector, terms: int) -> None:
    rank = projector.basis.rank
    unit = projector.scratch[0]
    for term in range(terms):
        set_zero(projector.mixing[term], projector.columns)
        if term >= rank:
            projector.mixing[term, projector.first_given + term - rank] = 1.0
        elif projector.first_given:
            set_zero(unit, rank)
            unit[term] = 1.0
            back_substitute(projector.basis, projector.unknown, unit, projector.mixing[term])


@compiled
def _add_part(projector: Projector, part: Observation, terms: int, quadratic: Quadratic) -> None:
    """J'r, J'J and the overlaps of one experiment's rows. Lane 0 of `jacobian` holds R right'."""
    basis = projector.basis
    course = part.course
    times = projector.times
    for a in range(course.lanes):
        i = course.parameters[a]
        for term in range(terms):
            at = term * times + part.first
            derivative = from_index(projector.jacobian[a + 1], at)
            columns = from_index(projector.design[a + 1], part.first)
            set_combination(projector.mixing[term], projector.columns, columns, times, derivative, part.count)
            quadratic.gradient[i] += dot(derivative, from_index(projector.jacobian[0], at), part.count)
            for k in range(basis.rank):
                unit = from_index(basis.vectors[basis.order[k]], part.first)
                projector.overlaps[i, term * projector.unknown + k] += dot(unit, derivative, part.count)
        for term in range(terms):
            weighted = projector.scratch[0]
            derivatives = from_index(projector.jacobian[a + 1], part.first)
            set_combination(projector.gram[term], terms, derivatives, times, weighted, part.count)
            for b in range(a + 1):
                j = course.parameters[b]
                derivative = from_index(projector.jacobian[b + 1], term * times + part.first)
                quadratic.normal[i, j] += dot(weighted, derivative, part.count)
                quadratic.normal[j, i] = quadratic.normal[i, j]


@compiled
def _subtract_imitated(projector: Projector, terms: int, quadratic: Quadratic) -> None:
    rank = projector.basis.rank
    stride = projector.unknown
    for a in range(projector.parameter_count):
        i = projector.parameters[a]
        for term in range(terms):
            set_zero(projector.scratch[term], rank)
            for other in range(terms):
                overlap = from_index(projector.overlaps[i], other * stride)
                add_scaled(projector.gram[term, other], overlap, projector.scratch[term], rank)
        for b in range(a + 1):
            j = projector.parameters[b]
            imitated = 0.0
            for term in range(terms):
                imitated += dot(projector.scratch[term], from_index(projector.overlaps[j], term * stride), rank)
            quadratic.normal[i, j] -= imitated
            quadratic.normal[j, i] = quadratic.normal[i, j]
            if i == j:
                quadratic.imitated[i] += imitated


def project(projector: Projector, quadratic: Quadratic) -> int:
    basis = projector.basis
    times = projector.times
    for c in range(projector.unknown):
        set_scaled(1.0, from_index(projector.design[0], c * times), basis.vectors[c], times)
    orthonormalise(basis, projector.unknown)
    terms = basis.rank + projector.columns - projector.first_given
    _fit_spectra(projector, terms)
    projector.loss = projector.factors.squares
    quadratic.loss += projector.loss
    quadratic.eliminated += basis.rank * projector.wavelengths
    quadratic.work += times * projector.wavelengths // _CELLS_PER_STEP
    if not projector.parameter_count:
        return DONE
    _find_mixing(projector, terms)
    for term in range(terms):
        products = from_index(projector.jacobian[0], term * times)
        for t in range(times):
            products[t] = projector.factors.products[t, term]
        for k in range(basis.rank):  # rounding in R would count for much where the spectra imitate most of J
            take_out(basis, k, products)
    for a in range(projector.parameter_count):
        set_zero(projector.overlaps[projector.parameters[a]], terms * projector.unknown)
    for part in range(projector.part_count):
        _add_part(projector, projector.parts[part], terms, quadratic)
    _subtract_imitated(projector, terms, quadratic)
    return DONE
