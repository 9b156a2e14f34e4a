"""The report's pictures. Each is one panel, so that a page can set as many abreast as it has room for."""

from __future__ import annotations

import base64
import itertools
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from kinsym.report.plots import arrhenius, estimates, kinetics, species, spectra, style
from kinsym.report.plots.style import Panel
from kinsym.report.record import fitted_in, spectra_in
from kinsym.report.view import View

_MOST_EXPERIMENTS = 36
_MOST_IN_DETAIL = 4
_MOST_PROFILES = 12
_MOST_TOTALS = 3
_MOST_VALUES = 3
_SAVED = "Made from a saved result, which holds only some of the data. The curves join the fitted values."


class Picture(NamedTuple):
    caption: str
    address: str


class Group(NamedTuple):
    title: str
    pictures: list[Picture]
    remark: str = ""


def groups_of(view: View) -> list[Group]:
    count = len(view.experiments)
    matrices = spectra.with_matrices(view)
    kinetic = _first_of(_MOST_EXPERIMENTS, count, "data") + _first_of(_MOST_IN_DETAIL, count, "concentrations")
    spectral = _first_of(_MOST_IN_DETAIL, len(matrices), "spectra and residual maps") if view.has_fit else ""
    if view.summary.get("has_response") and matrices:
        spectral += view.record.get("no_decay_spectra") or ""
    groups = [
        Group(
            "Data and fit",
            pictures_of([*_fits(view), *_concentrations(view), *_values(view)]),
            kinetic if view.has_fit else _SAVED,
        ),
        Group("Spectra", pictures_of(_spectra(view, matrices)), spectral),
        Group("Estimates", pictures_of(_estimates(view))),
    ]
    return [group for group in groups if group.pictures]


def _first_of(most: int, count: int, what: str) -> str:
    return f"The {what} are drawn for the first {most} of the {count} experiments. " if count > most else ""


def pictures_of(panels: Iterable[tuple[str, Panel]]) -> list[Picture]:
    return [
        Picture(
            caption, "data:image/svg+xml;base64," + base64.b64encode(style.picture_of([panel], "svg", 160)).decode()
        )
        for caption, panel in panels
    ]


def _fits(view: View) -> Iterator[tuple[str, Panel]]:
    if len(view.experiments) > _MOST_IN_DETAIL:
        yield from (("All experiments together", panel) for panel in kinetics.panel_for_each_column(view, 6))
    if len(view.experiments) > _MOST_IN_DETAIL and len(view.measured) > 1:
        yield "Readings on the line are fitted exactly", partial(kinetics.draw_agreement, view)
    for index, run in enumerate(view.experiments[:_MOST_EXPERIMENTS]):
        for panel in kinetics.panel_for_each_experiment(view, [index]):
            yield f"{run['name']}: data, fit and residuals", panel


def _spectra(view: View, matrices: list[int]) -> Iterator[tuple[str, Panel]]:
    if spectra_in(view.record):
        yield "The pure spectra", partial(spectra.draw_spectra, view)
    if view.summary.get("has_response") and view.record.get("decay_spectra"):
        yield "What multiplies the decay with each lifetime", partial(spectra.draw_decay_spectra, view)
    if spectra.artefacts_in(view):
        yield "What multiplies the pulse's shape, and its derivatives", partial(spectra.draw_artefact, view)
    if matrices and view.has_fit:
        yield (
            "A component that stands out in the residuals is one that the fit lacks",
            partial(spectra.draw_singular_values, view),
        )
        for index in matrices[:_MOST_IN_DETAIL]:
            if view.summary.get("has_response"):
                yield "The data as they were measured", partial(spectra.draw_map, view, index)
            if spectra.has_chirp(view, index):
                yield "Each wavelength from its own time zero", partial(spectra.draw_map, view, index, dechirped=True)
            yield "The spectra as they were fitted", partial(spectra.draw_over_time, view, index)
            yield "Residuals of a good fit show no pattern", partial(spectra.draw_residual_map, view, index)


def _concentrations(view: View) -> Iterator[tuple[str, Panel]]:
    if view.has_fit and view.fit("species").objective.system.mechanism.species:
        for index, run in enumerate(view.experiments[:_MOST_IN_DETAIL]):
            yield f"{run['name']}: fitted concentrations", partial(species.draw_concentrations, view, index)
            for total in species.totals_to_show(view)[:_MOST_TOTALS]:
                yield (
                    f"{run['name']}: the forms of {total}",
                    partial(species.draw_distribution, view, index, total=total),
                )


def _values(view: View) -> Iterator[tuple[str, Panel]]:
    for index, run in enumerate(view.experiments[:_MOST_IN_DETAIL]):
        for name in species.changing_values(view, index)[:_MOST_VALUES]:
            yield f"{run['name']}: the course of {name}", partial(species.draw_value, view, index, name=name)


def _estimates(view: View) -> Iterator[tuple[str, Panel]]:
    fitted = fitted_in(view.summary)
    if arrhenius.has_temperatures(view):
        yield "Arrhenius plot, with two standard errors", partial(arrhenius.draw_arrhenius, view)
    if view.has_fit:
        known = [name for name, entry in fitted.items() if entry["error"]]
        strong = [pair["names"] for pair in view.summary["strong_correlations"] if set(pair["names"]) <= set(known)]
        for first, second in strong[:2] or itertools.islice(itertools.combinations(known, 2), 1):
            yield f"{first} and {second}", partial(estimates.draw_ellipse, view, first, second, 0.95)
        for name in list(fitted)[:_MOST_PROFILES] if view.summary["intervals"] == "profile" else []:
            yield f"The best fit at each value of {name}", partial(estimates.draw_profile, view, name)
    if len(view.record.get("history") or []) > 1:
        yield "The way to the estimates", partial(estimates.draw_history, view, [])
