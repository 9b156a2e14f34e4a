"""The Result of a fit, whatever the method."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from kinsym.assess.fit import Finding, Fit, Quantity
from kinsym.base.arrays import Floats
from kinsym.base.output import check_destination, write_atomically
from kinsym.model import Model
from kinsym.report.record import Record, correlation_of, fitted_in, spectra_of, strict
from kinsym.report.view import FitView, View, findings_after_intervals

if TYPE_CHECKING:
    import pandas

    from kinsym.assess.findings.components import Components
    from kinsym.assess.uncertainty import Intervals
    from kinsym.assess.uncertainty.profile import Profile
    from kinsym.assess.uncertainty.regions import Band
    from kinsym.report.plots import Plots

Destination = str | os.PathLike[str]


class ByName(dict[str, Any]):
    """Lists the fitted parameters. Fixed and derived quantities can be looked up too."""

    def __init__(self, fitted: Any, others: Callable[[], dict[str, Any]]) -> None:
        super().__init__(fitted)
        self._others = others

    def __missing__(self, name: str) -> Any:
        return self._others()[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class Spectrum(NamedTuple):
    wavelengths: Floats
    values: Floats
    errors: Floats  # NaN where a value was given, or is not determined


class Result:
    """Made by `kinsym.fit` or `kinsym.load_result`. Errors, findings and spectra are worked out when first read."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_view"}

    @property
    def converged(self) -> bool:
        return self._fit.estimate.converged

    @property
    def method(self) -> str:
        return self._fit.options.method

    @property
    def ssq(self) -> float:
        return self._fit.ssq

    @property
    def log_likelihood(self) -> float:
        """At the fitted values, without priors."""
        return self._fit.log_likelihood

    @property
    def remarks(self) -> list[str]:
        """What is said under the table of the errors, the intervals and the method."""
        return list(self._view.summary.get("remarks") or [])

    @property
    def n(self) -> int:
        return self._fit.points

    @property
    def dof(self) -> int:
        return self._fit.dof

    @property
    def values(self) -> dict[str, float]:
        fit = self._fit
        return ByName(
            zip(fit.names, fit.values.tolist(), strict=True),
            lambda: fit.fixed | {name: each.value for name, each in fit.derived.items()},
        )

    @property
    def errors(self) -> dict[str, float | None]:
        """Standard errors under the stated noise. None is one that the data do not determine."""
        fit = self._fit
        return ByName(
            zip(fit.names, map(_known, fit.errors.tolist()), strict=True),
            lambda: dict.fromkeys(fit.fixed) | {name: _known(each.error) for name, each in fit.derived.items()},
        )

    @property
    def robust_errors(self) -> dict[str, float | None]:
        """Errors that do not assume the stated noise. They are never below `errors`."""
        return self._by_name("robust_error")

    @property
    def intervals(self) -> dict[str, tuple[float | None, float | None]]:
        """95 % intervals. None is no limit on that side."""
        limits = zip(self._fit.names, self._intervals.limits.tolist(), strict=True)
        return {name: (_known(low), _known(high)) for name, (low, high) in limits}

    @property
    def derived(self) -> dict[str, Quantity]:
        """The named formulas, each with its `value` and `error`."""
        return {name: each._replace(error=_known(each.error)) for name, each in self._fit.derived.items()}  # type: ignore[arg-type]

    @cached_property
    def findings(self) -> list[Finding]:
        return self._fit.once(findings_after_intervals)

    @property
    def covariance(self) -> Floats:
        """In the order of `values`, with NaN for what is not determined."""
        return self._fit.covariance.matrix

    @property
    def correlation(self) -> Floats:
        return correlation_of(self._fit)

    @property
    def spectra(self) -> dict[str, Spectrum]:
        from kinsym.report.tables import named_spectra

        return {name: Spectrum(*arrays) for name, arrays in named_spectra(self._spectra).items()}

    @property
    def lifetimes(self) -> dict[str, Quantity]:
        """Of a first-order scheme, shortest first: the reciprocals of its rate matrix's eigenvalues."""
        entries = self._view.decays("lifetimes")
        return {name: Quantity(entry["value"], entry.get("error")) for name, entry in entries.items()}

    @property
    def decay_spectra(self) -> dict[str, Spectrum]:
        """What multiplies exp(-t/lifetime), by the names in `lifetimes`, and under 'constant' what stays."""
        from kinsym.report.tables import named_sets

        return {name: Spectrum(*arrays) for name, arrays in named_sets(self._view.decays("decay_spectra")).items()}

    @property
    def history(self) -> list[dict[str, Any]]:
        """From the starting point on, each with its 'ssq' and 'parameters'."""
        return copy.deepcopy(self._view.part("history"))

    @property
    def residuals(self) -> dict[str, Floats]:
        """Observed minus fitted for each experiment, as times x channels with the rows in the data's own order."""
        from kinsym.report.tables import readings

        runs = {run["name"]: readings(self._view, index) for index, run in enumerate(self._view.part("experiments"))}
        return {name: observed - fitted for name, (_, observed, fitted) in runs.items()}

    @property
    def model(self) -> Model:
        """The mechanism with the fitted values fixed. A value that differs between experiments is left open."""
        return self.model_of(None)

    def model_of(self, experiment: str | None) -> Model:
        """The same, with one experiment's conditions and local values."""
        from kinsym.report.fitted_mechanism import fitted_mechanism

        return Model(fitted_mechanism(self._view, experiment), self._inputs)

    def profile(self, name: str) -> Profile:
        """The least sum of squares as one parameter is moved and the others are fitted again."""
        from kinsym.assess.uncertainty import quoted_profile

        fit = self._view.fit("a profile")
        known = fit.better
        profile = quoted_profile(fit, name)
        if fit.better is not known:
            fit.forget(findings_after_intervals)
            for stale in ("findings", "_view"):
                vars(self).pop(stale, None)
        return profile

    def ellipse(self, first: str, second: str, level: float = 0.95) -> Floats:
        """The outline of two parameters' joint confidence region, as points x 2."""
        from kinsym.assess.uncertainty.regions import ellipse

        return ellipse(self._view.fit("a confidence ellipse"), first, second, level)

    def bands(self, times: Any, experiment: str | None = None) -> dict[str, Band]:
        """Each species and observable at these times, as `values` with the `low` and `high` of a 95 % band."""
        from kinsym.assess.uncertainty.regions import bands

        return bands(self._view.fit("bands"), self._view.one(experiment), times)

    def nonlinearity(self, samples: int = 200) -> float:
        """The Monte Carlo coefficient of nonlinearity, which is 1 for a linear model."""
        from kinsym.assess.uncertainty.nonlinearity import nonlinearity

        return nonlinearity(self._view.fit("the coefficient of nonlinearity"), samples)

    def singular_values(self) -> list[Components]:
        """Of each matrix of spectra and of its residuals, with the number of species that they show."""
        from kinsym.assess.findings.components import singular_values

        return singular_values(self._view.fit("singular values"))

    @property
    def plot(self) -> Plots:
        """`plot()` draws an overview; `plot.fit()`, `plot.spectra()` and so on draw one thing each."""
        from kinsym.report.plots import Plots

        return Plots(self._view)

    def report(self, path: Destination) -> None:
        """Write one self-contained HTML page."""
        from kinsym.report.page import report_page

        check_destination(os.fspath(path), self._inputs)
        write_atomically(os.fspath(path), report_page(self._view), self._inputs)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data: what is unknown or infinite is None."""
        return strict(self._view.record)

    def to_json(self, path: Destination) -> None:
        """Write what `kinsym.load_result` reads."""
        from kinsym.report.saved import json_text

        write_atomically(os.fspath(path), json_text(self._view.record), self._inputs)

    def to_frame(self, table: str = "parameters") -> pandas.DataFrame:
        """One of parameters, curves, residuals, spectra, lifetimes, findings and the others of the manual."""
        from kinsym.report.tables import frame_of

        return frame_of(self._view, table)

    def to_csv(self, folder: Destination) -> list[str]:
        """Write each table that this result has into the folder, and return the paths."""
        from kinsym.report.folder import write_tables

        return write_tables(self._view, folder, self._inputs)

    def to_sbml(self, path: Destination, experiment: str | None = None) -> None:
        """Write the mechanism with its fitted values. Name an experiment if some values differ between them."""
        from kinsym.exchange.sbml import write_sbml

        model = self.model_of(experiment)
        if model.parameters:
            self._view.one(None, f"The experiments differ in {', '.join(model.parameters)}")
        write_atomically(os.fspath(path), write_sbml(model._mechanism), self._inputs)

    def to_petab(self, path: Destination) -> list[str]:
        """Write the fit as a PEtab problem, into a folder or beside a named .yaml file, and return the paths."""
        from kinsym.petab_export import export_petab

        return export_petab(self._view.fit("a PEtab problem"), path, self._inputs)

    def __str__(self) -> str:
        from kinsym.report.text import result_text

        return result_text(self._view.summary)

    def __repr__(self) -> str:
        from kinsym.base.text import listed, number
        from kinsym.report.terminal import legible

        values = listed([f"{name} = {number(value, 4)}" for name, value in self.values.items()], 6)
        return legible(f"<kinsym.Result{'' if self.converged else ', NOT converged'}: {values}>")

    def _repr_html_(self) -> str:
        from kinsym.report.page import result_fragment

        return result_fragment(self._view.summary)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _by_name(self, key: str) -> dict[str, Any]:
        summary = self._view.summary
        everything = summary["parameters"] | (summary.get("derived") or {})
        return ByName(
            ((name, entry.get(key)) for name, entry in fitted_in(summary).items()),
            lambda: {name: entry.get(key) for name, entry in everything.items()},
        )

    @cached_property
    def _intervals(self) -> Intervals:
        from kinsym.assess.uncertainty import intervals_of

        return self._fit.once(intervals_of)

    @property
    def _spectra(self) -> Record:
        return spectra_of(self._fit)

    @cached_property
    def _view(self) -> View:
        return FitView(self._fit)

    @property
    def _inputs(self) -> list[str]:
        objective = self._fit.objective
        return [objective.system.mechanism.source, *objective.study.paths]


def _known(number: float) -> float | None:
    return number if number - number == 0 else None
