"""Measured columns with their fitted curves, ready to be drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kinsym.assess.spectral_curves import dense_spectra
from kinsym.base.arrays import Floats, Integers
from kinsym.base.errors import OptionError
from kinsym.base.text import number
from kinsym.data.series import Series
from kinsym.report.curves import dense_positions, signals_at
from kinsym.report.plots.abscissa import positions_of, varied_in
from kinsym.report.record import Record, floats, spectral_columns
from kinsym.report.view import NotAvailable, View


class Trace(NamedTuple):
    """One measured column of one experiment, or of one level of a series."""

    experiment: int
    name: str
    unit: str | None
    spectral: bool
    times: Floats  # in a series, the varied value
    observed: Floats
    residuals: Floats
    sigma: Floats | None
    curve: tuple[Floats, Floats]
    censored: Floats
    level: str
    varied: str | None

    @property
    def fitted(self) -> Floats:
        return self.observed - self.residuals

    @property
    def log_ratios(self) -> Floats:
        with np.errstate(all="ignore"):
            ratios = np.log(self.observed / self.fitted)
        return np.where(np.isfinite(ratios), ratios, np.nan)

    def less(self, offset: float) -> Trace:
        return self._replace(observed=self.observed - offset, curve=(self.curve[0], self.curve[1] - offset))

    def at_one_place(self, moment: float, place: int) -> Trace:
        """For an axis of names. The curve is then the fitted value at that moment."""
        fitted = self.fitted[self.times == moment]
        return self._replace(times=np.full(len(self.times), place), curve=(np.full(len(fitted), place), fitted))


def levels_of(run: Record) -> dict[str, Integers]:
    """The rows of each curve, by what sets it apart. A lone curve has no name."""
    positions = positions_of(run)
    series = run.get("series") or {"vary": "", "values": {}}
    others = {name: floats(values) for name, values in series["values"].items() if name != series["vary"]}
    curves = Series(series["vary"], others).curves(positions)
    if len(curves) == 1:
        return {"": curves[0]}
    units = series.get("units") or {}
    stepped = {name: each for name, each in others.items() if not any(np.ptp(each[rows]) for rows in curves)}

    def name_of(row: int) -> str:
        return ", ".join(
            f"{name} = {number(each[row])} {units.get(name, '')}".rstrip() for name, each in stepped.items()
        )

    return {name_of(rows[0]): rows for rows in curves}


def traces_of(view: View, index: int, wavelengths: Sequence[float] | None = None, dense: bool = True) -> list[Trace]:
    """Of spectra, those nearest to these wavelengths, or else the few that are recorded."""
    run = view.experiments[index]
    spectral = (run.get("spectra") or {}).get("traces", [])
    if wavelengths is not None and run.get("spectra"):
        spectral = _nearest(view, index, wavelengths)
    columns = [*run["columns"], *spectral]
    positions = positions_of(run)
    traces = []
    for level, rows in levels_of(run).items():
        curves = _dense_curves(view, index, rows, run["columns"], spectral) if dense and view.has_fit else []
        order = rows[np.argsort(positions[rows])]
        for k, column in enumerate(columns):
            # Without the fit, the curve joins the fitted values.
            curve = curves[k] if k < len(curves) else (positions[order], floats(column["fitted"])[order])
            traces.append(
                Trace(
                    *(index, column["name"], column.get("unit"), k >= len(run["columns"]), positions[rows]),
                    observed=floats(column["observed"])[rows],
                    residuals=floats(column["residuals"])[rows],
                    sigma=None if column.get("sigma") is None else floats(column["sigma"])[rows],
                    curve=curve,
                    censored=floats(column.get("censored") or np.zeros(len(positions)))[rows],
                    level=level,
                    varied=varied_in(run),
                )
            )
    return traces


def _dense_curves(
    view: View, index: int, rows: Integers, named: list[Record], spectral: list[Record]
) -> list[tuple[Floats, Floats]]:
    fit = view.fit("curves")
    dense = dense_positions(fit, index, rows)
    like = int(rows[0])
    signals = signals_at(fit, index, dense, like) if named else {}
    curves = [signals[column["name"]] for column in named]
    if spectral and len(rows) == len(view.experiments[index]["times"]):
        curves += list(dense_spectra(fit, index, dense, [column["index"] for column in spectral]).T)
    return [(dense, curve) for curve in curves]


def _nearest(view: View, index: int, wavelengths: Any) -> list[Record]:
    fit = view.fit("traces at other wavelengths")
    spectra = fit.objective.experiments[index].spectra
    assert spectra is not None
    try:
        wanted = np.array(wavelengths, dtype=float).ravel()
    except (TypeError, ValueError):
        wanted = np.empty(0)
    if not len(wanted):
        raise OptionError(f"wavelengths must be numbers, as in wavelengths=[450, 600], not {wavelengths!r}.")
    axis = spectra.wavelengths
    slack = np.diff(axis).max(initial=0.0)
    for each in wanted[~((wanted >= axis[0] - slack) & (wanted <= axis[-1] + slack))]:
        raise NotAvailable(f"There is no trace at {each:g}: the spectra run from {axis[0]:g} to {axis[-1]:g}.")
    chosen = dict.fromkeys(np.abs(axis - wanted[:, None]).argmin(axis=1).tolist())
    columns = spectral_columns(spectra, fit.predictions[index].spectra, list(chosen))
    return [column | {"censored": list(column.get("censored", ()))} for column in columns]
