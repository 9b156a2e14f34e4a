"""Against wavelength: pure spectra, the measured ones, their residuals; and the singular values."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.ticker import MaxNLocator

from kinsym.base.arrays import Floats
from kinsym.data.experiment import Spectra
from kinsym.report.curves import calls_for_log
from kinsym.report.plots import style
from kinsym.report.plots.kinetics import time_label
from kinsym.report.plots.style import literal
from kinsym.report.record import floats, spectra_in
from kinsym.report.view import NotAvailable, View

_MOST_SPECTRA = 40
_FEW_WAVELENGTHS = 8
_MOST_SINGULAR_VALUES = 15
_AXES = {
    "cm-1": "wavenumber",
    "cm^-1": "wavenumber",
    "cm⁻¹": "wavenumber",
    "1/cm": "wavenumber",
    "ev": "energy",
    "ppm": "shift",
}


def with_matrices(view: View) -> list[int]:
    """The experiments that were measured at more than one wavelength."""
    return [k for k, run in enumerate(view.experiments) if run.get("spectra") and run["spectra"]["channels"] > 1]


def draw_spectra(view: View, ax: Axes) -> None:
    if not (sets := spectra_in(view.record)):
        raise NotAvailable("This fit was not to spectra, so there are none to plot.")
    spectra = [(name.partition("@")[0] if name.startswith("baseline@") else name, each, entry)
               for each in sets for name, entry in each["species"].items()]  # fmt: skip
    names = list(dict.fromkeys(name for name, _, _ in spectra))
    lines = dict[str, Any]()
    for name, each, entry in spectra:
        look = style.line_style(names.index(name))
        axis = floats(each["channels"])
        values = floats(entry["values"])
        reach = 2 * floats(entry.get("errors") or [None] * len(axis))
        if len(axis) < _FEW_WAVELENGTHS:
            places = axis if len(axis) > 1 else [names.index(name)]
            lines[name] = ax.errorbar(places, values, reach, marker="o", capsize=3, label=literal(name), **look)
        else:
            (lines[name],) = ax.plot(axis, values, linewidth=1.2, label=literal(name), **look)
            edges = values - reach, values + reach
            ax.fill_between(axis, *edges, color=look["color"], alpha=0.25, linewidth=0, rasterized=len(axis) > 300)
    ax.axhline(0, color=style.GREY, linewidth=0.7, zorder=0)
    lone = all(len(each["channels"]) == 1 for each in sets)
    style.dress(
        ax, "" if lone else _axis_label(view), "signal per unit concentration", "Pure spectra ± 2 standard errors"
    )
    if lone:
        ax.set_xticks(range(len(names)), map(literal, names))
        ax.set_xlim(-0.5, len(names) - 0.5)
    else:
        style.add_legend(ax, list(lines.values()), list(map(literal, lines)))


def draw_over_time(view: View, index: int, ax: Axes) -> None:
    times, spectra = _measured(view, index, "the spectra over time")
    rows = np.argsort(times, kind="stable")
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_SPECTRA).round().astype(int))]
    ends = {"vmin": times.min(), "vmax": times.max()}
    norm = SymLogNorm(times[times > 0].min(), **ends) if calls_for_log(times) else Normalize(**ends)
    curves = [np.column_stack([spectra.wavelengths, spectra.values[row]]) for row in rows]
    colours = style.RAMP(norm(times[rows]))
    dense = len(spectra.wavelengths) > 100
    ax.add_collection(LineCollection(curves, colors=colours, linewidths=0.7, rasterized=dense))
    ax.autoscale_view()
    ax.figure.colorbar(ScalarMappable(norm, style.RAMP), cax=_beside(ax), label=time_label(view))
    count = f" ({len(rows)} of {len(times)})" * (len(rows) < len(times))
    style.dress(ax, _axis_label(view), "signal", _titled(f"Measured spectra{count}", view, index))


def draw_residual_map(view: View, index: int, ax: Axes) -> None:
    times, spectra = _measured(view, index, "the residual map")
    residuals = spectra.values - view.fit("residuals").predictions[index].spectra  # type: ignore[operator]
    residuals = residuals if spectra.sigma is None else residuals / spectra.sigma
    # Spectra at one time share its row, in strips.
    moments, repeats = np.unique(times, return_counts=True)
    edges = _edges(moments, calls_for_log(times))
    strips = [np.linspace(edges[k], edges[k + 1], count, endpoint=False) for k, count in enumerate(repeats)]
    reach = float(np.nanpercentile(np.abs(residuals), 99.5)) or 1.0
    mesh = ax.pcolormesh(
        _edges(spectra.wavelengths, False),
        np.concatenate([*strips, edges[-1:]]),
        np.ma.masked_invalid(residuals[np.argsort(times, kind="stable")]),
        cmap="RdBu_r",
        norm=Normalize(-reach, reach),
        rasterized=True,
    )
    style.scale_time(ax, times, "y")
    ax.set_ylim(edges[0], edges[-1])
    ax.figure.colorbar(mesh, cax=_beside(ax), label="residual" + " / σ" * (spectra.sigma is not None), format="{x:.2g}")
    style.dress(ax, _axis_label(view), time_label(view), _titled("Residuals", view, index))


def draw_singular_values(view: View, ax: Axes) -> None:
    from kinsym.assess.findings.components import singular_values

    if not with_matrices(view):
        raise NotAvailable("Singular values need spectra at several wavelengths, and this fit has none.")
    found = singular_values(view.fit("singular values"))
    lines = []
    for each in found:
        for position, sizes in enumerate((each.data, each.residuals)):
            shown = sizes[:_MOST_SINGULAR_VALUES]
            look = {"color": style.COLOURS[position], "marker": style.MARKERS[position], "markersize": 4.5}
            shown = np.where(shown > 1e-13 * each.data[0], shown, np.nan)
            lines += ax.plot(np.arange(1, len(shown) + 1), shown, linewidth=0.8, **look)  # type: ignore[arg-type]
    ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    counts = f": {found[0].visible} visible, {found[0].missing} unexplained" if len(found) == 1 else ""
    style.dress(ax, "component", "singular value", f"Components{counts}")
    ax.legend(lines[:2], ["data", "residuals"], frameon=False, fontsize="small", loc="upper right")


def _measured(view: View, index: int, purpose: str) -> tuple[Floats, Spectra]:
    if index not in with_matrices(view):
        raise NotAvailable(f"{view.experiments[index]['name']} has no spectra at several wavelengths, for {purpose}.")
    run = view.fit(purpose).objective.experiments[index]
    assert run.spectra is not None
    # A steady state is drawn just beyond the last reading.
    finite = run.times[run.times < np.inf]
    beyond = finite.max() + (np.ptp(finite) or 1.0) / len(finite) if len(finite) else 0.0
    return np.minimum(run.times, beyond), run.spectra


def _edges(centres: Floats, geometric: bool) -> Floats:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    if geometric and centres[0] > 0:
        return np.exp(_edges(np.log(centres), False))
    between = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - between[:1], between, 2 * centres[-1:] - between[-1:]])


def _beside(ax: Axes) -> Axes:
    return ax.inset_axes((1.02, 0, 0.035, 1))


def _titled(title: str, view: View, index: int) -> str:
    return title + f": {literal(view.experiments[index]['name'])}" * (len(view.experiments) > 1)


def _axis_label(view: View) -> str:
    unit = next((run["spectra"].get("unit") for run in view.experiments if run.get("spectra")), None)
    return style.with_unit(_AXES.get(str(unit).lower(), "wavelength"), unit)
