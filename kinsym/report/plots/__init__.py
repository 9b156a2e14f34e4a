"""Plots of a result. Importing this imports matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from kinsym.base.errors import OptionError
from kinsym.report.plots import arrhenius, estimates, kinetics, species, spectra, style
from kinsym.report.plots.abscissa import varied_in
from kinsym.report.plots.plate import panels_of_one_fit
from kinsym.report.plots.style import Panel
from kinsym.report.plots.traces import traces_of
from kinsym.report.record import fitted_in
from kinsym.report.view import NotAvailable, View

_MOST_IN_OVERVIEW = 6
_MOST_PANELS = 36


class Plots:
    """`result.plot`. Each plot draws into `ax` and returns it, or with no `ax` makes a figure and returns that."""

    def __init__(self, view: View) -> None:
        self._view = view

    def __call__(self, *, ax: Axes | None = None) -> Any:
        """The overview that suits this fit. In a given `ax` there is room only for the data and their curves."""
        if ax is None and _is_plate(self._view):
            return self.plate()
        return self.fit(ax=ax) if ax is not None else _drawn(overview(self._view), None)

    def fit(
        self, experiment: str | None = None, *, wavelengths: Sequence[float] | None = None, ax: Axes | None = None
    ) -> Any:
        """The data with the fitted curves, and the residuals beneath. Of spectra, a few `wavelengths`."""
        view = self._view
        chosen = self._view.chosen(experiment)
        if wavelengths is not None and not any(view.experiments[index].get("spectra") for index in chosen):
            raise NotAvailable("This fit was not to spectra, so there are no wavelengths to choose.")
        if ax is None and len(chosen) > _MOST_PANELS:
            if wavelengths is not None:
                view.one(None, f"There is no room for {len(chosen)} experiments")
            return _drawn(kinetics.panel_for_each_column(view, _MOST_PANELS), None)
        panels = list(kinetics.panel_for_each_experiment(view, chosen, wavelengths))
        if ax is not None and len(panels) > 1:
            if len({varied_in(view.experiments[index]) for index in chosen}) > 1:
                view.one(None, "The experiments vary different things, and cannot share an axis")
            traces = [trace for index in chosen for trace in traces_of(view, index, wavelengths)]
            panels = [partial(kinetics.draw_together, view, traces)]
        return _drawn(panels, ax)

    def plate(self) -> Any:
        """A figure with every experiment's data and curve, laid out as the plate is and shaded by its misfit."""
        panels, size = panels_of_one_fit(self._view)
        return style.sheet_of(panels, managed=True, size=size)

    def concentrations(self, experiment: str | None = None, *, ax: Axes | None = None) -> Any:
        """Every species against time, or against what a series varies, with its 95 % band."""
        return self._for_each(species.draw_concentrations, experiment, ax)

    def distribution(self, of: str | None = None, experiment: str | None = None, *, ax: Axes | None = None) -> Any:
        """The share of each form in the conserved total that holds this species, or else in the first."""
        mechanism = self._view.fit("the distribution of species").objective.system.mechanism
        total = next(iter(species.totals_in(mechanism)), None) if of is None else species.total_with(mechanism, of)
        if total is None:
            raise NotAvailable("This mechanism conserves no total. plot.concentrations() shows its species.")
        return self._for_each(partial(species.draw_distribution, total=total), experiment, ax)

    def inputs(self, name: str | None = None, experiment: str | None = None, *, ax: Axes | None = None) -> Any:
        """The volume, each input, and each value that an event sets, against time. Or only the one that is named."""
        view = self._view
        pairs = [(index, each) for index in view.chosen(experiment) for each in species.changing_values(view, index)]
        names = list(dict.fromkeys(each for _, each in pairs))
        if not names:
            view.fit("the volume, or values that events set")
            raise NotAvailable("This fit has no vessel, no input, and no value that an event sets.")
        if name is not None and name not in names:
            raise OptionError(f"{name!r} does not change during a run. These do: {', '.join(names)}.")
        pairs = [pair for pair in pairs if name in (None, pair[1])]
        if len(pairs) > (_MOST_PANELS if ax is None else 1):
            raise OptionError(f"There is no room for {len(pairs)} plots. Name one value, and one experiment.")
        return _drawn([partial(species.draw_value, view, index, name=each) for index, each in pairs], ax)

    def spectra(self, *, ax: Axes | None = None) -> Any:
        """The pure spectra with their errors."""
        return _drawn([partial(spectra.draw_spectra, self._view)], ax)

    def decay_spectra(self, *, ax: Axes | None = None) -> Any:
        """The decay-associated spectra of a first-order scheme, named by their lifetimes."""
        return _drawn([partial(spectra.draw_decay_spectra, self._view)], ax)

    def artefact(self, *, ax: Axes | None = None) -> Any:
        """The spectra of the coherent artefact."""
        return _drawn([partial(spectra.draw_artefact, self._view)], ax)

    def map(self, experiment: str | None = None, *, dechirped: bool = False, ax: Axes | None = None) -> Any:
        """The data over wavelength and time, with the fitted time zero drawn on them, or counted from that."""
        draw = partial(spectra.draw_map, dechirped=dechirped)
        return self._for_each(draw, experiment, ax, spectra.with_matrices(self._view))

    def agreement(self, *, ax: Axes | None = None) -> Any:
        """Every reading of the named columns against its fitted value."""
        return _drawn([partial(kinetics.draw_agreement, self._view)] * bool(self._view.measured), ax)

    def spectra_over_time(self, experiment: str | None = None, *, ax: Axes | None = None) -> Any:
        """The measured spectra, coloured by time."""
        return self._for_each(spectra.draw_over_time, experiment, ax, spectra.with_matrices(self._view))

    def residual_map(self, experiment: str | None = None, *, ax: Axes | None = None) -> Any:
        """The residuals of spectra, over wavelength and time."""
        return self._for_each(spectra.draw_residual_map, experiment, ax, spectra.with_matrices(self._view))

    def singular_values(self, *, ax: Axes | None = None) -> Any:
        """Those of the measured spectra and of their residuals."""
        return _drawn([partial(spectra.draw_singular_values, self._view)], ax)

    def profile(self, *names: str, ax: Axes | None = None) -> Any:
        """The sum of squares along these parameters, or along each."""
        names = names or tuple(fitted_in(self._view.summary))
        if len(names) > (_MOST_PANELS if ax is None else 1):
            raise OptionError(f"There is no room for {len(names)} profiles. Name one, as in profile({names[0]!r}).")
        return _drawn([partial(estimates.draw_profile, self._view, name) for name in names], ax)

    def ellipse(self, first: str, second: str, level: float = 0.95, *, ax: Axes | None = None) -> Any:
        """The joint confidence region of two parameters."""
        return _drawn([partial(estimates.draw_ellipse, self._view, first, second, level)], ax)

    def history(self, *names: str, ax: Axes | None = None) -> Any:
        """The path of the iterations. For sbe, the estimates with their bands as each series is taken in."""
        return _drawn([partial(estimates.draw_history, self._view, names)], ax)

    def arrhenius(self, *, ax: Axes | None = None) -> Any:
        """The fitted rate constants against 1/T, with the values that each experiment gives by itself."""
        return _drawn([partial(arrhenius.draw_arrhenius, self._view)], ax)

    def _for_each(self, draw: Any, experiment: str | None, ax: Axes | None, suitable: Sequence[int] = ()) -> Any:
        chosen = suitable if suitable and experiment is None else self._view.chosen(experiment)
        if len(chosen) > (_MOST_PANELS if ax is None else 1):
            self._view.one(None, f"There is no room for {len(chosen)} experiments")
        return _drawn([partial(draw, self._view, index) for index in chosen], ax)


def overview(view: View) -> list[Panel]:
    chosen = view.chosen(None)
    matrices = spectra.with_matrices(view)
    if len(chosen) <= (2 if matrices else _MOST_IN_OVERVIEW):
        panels = list(kinetics.panel_for_each_experiment(view, chosen))
    else:
        panels = kinetics.panel_for_each_column(view, _MOST_IN_OVERVIEW)
    pulsed = bool(view.summary.get("has_response"))
    if view.has_fit and pulsed and matrices:
        panels.insert(0, partial(spectra.draw_map, view, matrices[0]))
    if view.has_fit and (len(chosen) == 1 or matrices) and has_unseen_species(view):
        totals = species.totals_to_show(view)
        draw = partial(species.draw_distribution, total=totals[0]) if totals else species.draw_concentrations
        panels.append(partial(draw, view, 0))
    if len(chosen) == 1:
        panels += [partial(species.draw_value, view, 0, name=name) for name in species.changing_values(view, 0)[:2]]
    if matrices:
        panels.append(partial(spectra.draw_spectra, view))
        panels += [partial(spectra.draw_decay_spectra, view)] * bool(pulsed and view.record.get("decay_spectra"))
        panels += [partial(spectra.draw_residual_map, view, matrices[0])] * view.has_fit
    return panels + [partial(arrhenius.draw_arrhenius, view)] * arrhenius.has_temperatures(view)


def overview_picture(view: View, kind: str) -> bytes:
    panels, size = panels_of_one_fit(view) if _is_plate(view) else (overview(view), None)
    return style.picture_of(panels, kind, size=size)


def _is_plate(view: View) -> bool:
    return len(view.experiments) > _MOST_IN_OVERVIEW and all(run.get("well") for run in view.experiments)


def has_unseen_species(view: View) -> bool:
    return not set(view.measured).issuperset(view.fit("the concentrations").objective.system.mechanism.species)


def _drawn(panels: Sequence[Panel], ax: Axes | None) -> Any:
    if not panels:
        raise NotAvailable("This result holds no measurements to plot.")
    if ax is None:
        return style.sheet_of(panels, managed=True)
    panels[0](ax)
    return ax
