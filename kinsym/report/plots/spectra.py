"""Against wavelength: pure and decay-associated spectra, the measured ones, their residuals and singular values."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.ticker import MaxNLocator

from kinsym.base.arrays import Floats
from kinsym.base.text import number, with_error
from kinsym.data.experiment import Spectra
from kinsym.objective.spectra.model import ARTEFACTS
from kinsym.report.plots import style
from kinsym.report.plots.abscissa import Abscissa
from kinsym.report.plots.style import literal
from kinsym.report.record import Record, floats, quoted_error, spectra_in
from kinsym.report.view import NotAvailable, View

_MOST_SPECTRA = 40
_FEW_WAVELENGTHS = 8
_BOTH_SIGNS = 0.1  # of the largest signal: with as much of the other sign, zero is white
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
    artefacts = artefacts_in(view)
    spectra = [(name.partition("@")[0] if name.startswith("baseline@") else name, each, entry)
               for each in sets for name, entry in each["species"].items() if name not in artefacts]  # fmt: skip
    title = "Species-associated spectra" if view.summary.get("has_response") else "Pure spectra"
    _draw_sets(view, spectra, "signal per unit concentration", title, ax)


def artefacts_in(view: View) -> list[str]:
    names = [name for each in spectra_in(view.record) for name in each["species"]]
    has_any = (view.record.get("options") or {}).get("artefact")
    return [name for name in names if has_any and name.partition("@")[0] in ARTEFACTS]


def draw_artefact(view: View, ax: Axes) -> None:
    if not (names := artefacts_in(view)):
        raise NotAvailable("This fit has no coherent artefact. Fit with the option artefact to have one.")
    sets = spectra_in(view.record)
    spectra = [(name, each, entry) for each in sets for name, entry in each["species"].items() if name in names]
    _draw_sets(view, spectra, "signal", "Coherent artefact", ax)


def draw_decay_spectra(view: View, ax: Axes) -> None:
    sets = view.decays("decay_spectra")
    spectra = [
        (_lifetime_of(view, name, each), each, entry) for each in sets for name, entry in each["species"].items()
    ]
    _draw_sets(view, spectra, "amplitude", "Decay-associated spectra", ax)


def _lifetime_of(view: View, name: str, spectra: Record) -> str:
    lifetimes = view.record.get("lifetimes") or {}
    first = name.partition("+")[0]
    entry = lifetimes.get(first) or lifetimes.get(f"{first}@{(spectra.get('experiments') or [''])[0]}")
    if not entry:
        return name
    error = quoted_error(view.summary, entry)
    value = with_error(entry["value"], error) if error else number(entry["value"], 3)
    return f"{value} {entry['unit']}" if entry.get("unit") else f"τ = {value}"


def _draw_sets(view: View, spectra: list[tuple[str, Record, Record]], quantity: str, title: str, ax: Axes) -> None:
    """Each is a name, the set that it is of, and its entry there."""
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
    lone = all(len(each["channels"]) == 1 for _, each, _ in spectra)
    style.dress(ax, "" if lone else _axis_label(view), quantity, f"{title} ± 2 standard errors")
    if lone:
        ax.set_xticks(range(len(names)), map(literal, names))
        ax.set_xlim(-0.5, len(names) - 0.5)
    else:
        style.add_legend(ax, list(lines.values()), list(map(literal, lines)))


def draw_over_time(view: View, index: int, ax: Axes) -> None:
    times, spectra = _measured(view, index, "the spectra over time")
    rows = np.argsort(times, kind="stable")
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_SPECTRA).round().astype(int))]
    abscissa = Abscissa(view, [index])
    times = _beside_the_last(times) - abscissa.origin(view.experiments[index])
    ends = {"vmin": times.min(), "vmax": times.max()}
    norm = SymLogNorm(abscissa.linear_to, **ends) if abscissa.linear_to else Normalize(**ends)
    curves = [np.column_stack([spectra.wavelengths, spectra.values[row]]) for row in rows]
    colours = style.RAMP(norm(times[rows]))
    dense = len(spectra.wavelengths) > 100
    ax.add_collection(LineCollection(curves, colors=colours, linewidths=0.7, rasterized=dense))
    ax.autoscale_view()
    ax.figure.colorbar(ScalarMappable(norm, style.RAMP), cax=_beside(ax), label=abscissa.label)
    count = f" ({len(rows)} of {len(times)})" * (len(rows) < len(times))
    style.dress(ax, _axis_label(view), "signal", _titled(f"Measured spectra{count}", view, index))


def draw_residual_map(view: View, index: int, ax: Axes) -> None:
    _, spectra = _measured(view, index, "the residual map")
    residuals = spectra.values - view.fit("residuals").predictions[index].spectra  # type: ignore[operator]
    residuals = residuals if spectra.sigma is None else residuals / spectra.sigma
    reach = float(np.nanpercentile(np.abs(residuals), 99.5)) or 1.0
    mesh = _draw_matrix(view, index, residuals, ax, cmap="RdBu_r", norm=Normalize(-reach, reach))
    ax.figure.colorbar(mesh, cax=_beside(ax), label="residual" + " / σ" * (spectra.sigma is not None), format="{x:.3g}")
    ax.set_title(_titled("Residuals", view, index), loc="left", fontsize="medium")


def has_chirp(view: View, index: int) -> bool:
    return len(set((view.experiments[index].get("response") or {}).get("centre") or ())) > 1


def draw_map(view: View, index: int, ax: Axes, dechirped: bool = False) -> None:
    """To remove the chirp, each wavelength's readings are moved in time, and none is interpolated."""
    _, spectra = _measured(view, index, "the map")
    run = view.experiments[index]
    centres = floats((run.get("response") or {}).get("centre") or [])
    if dechirped and not len(centres):
        raise NotAvailable("This fit has no Gaussian response, so there is no chirp to remove.")
    low, high = np.nanpercentile(spectra.values, [0.02, 99.98])
    reach = max(-low, high) or 1.0
    signed = min(-low, high) > _BOTH_SIGNS * reach
    colours = {"cmap": "RdBu_r", "norm": Normalize(-reach, reach)} if signed else {"norm": Normalize(low, high)}
    centres = np.broadcast_to(centres, spectra.wavelengths.shape) if len(centres) else centres
    mesh = _draw_matrix(view, index, spectra.values, ax, centres if dechirped else None, **colours)
    title = "Data, chirp removed" if dechirped else "Data"
    if len(centres) and not dechirped:
        places = Abscissa(view, [index]).placed(index, centres)
        ax.plot(spectra.wavelengths, places, "--", color="black" if signed else "white", linewidth=1, scaley=False)
        title = "Data, with the fitted time zero"
    ax.figure.colorbar(mesh, cax=_beside(ax), label="signal")
    ax.set_title(_titled(title, view, index), loc="left", fontsize="medium")


def _draw_matrix(view: View, index: int, values: Floats, ax: Axes, zeros: Floats | None = None, **colours: Any) -> Any:
    """With `zeros`, each wavelength's time is counted from its own."""
    times, spectra = _measured(view, index, "a map")
    abscissa = Abscissa(view, [index], from_pulse=zeros is not None)
    abscissa.scale(ax, "y")
    places = abscissa.placed(index, times)
    # Spectra at one time share its row, in strips.
    moments, repeats = np.unique(places, return_counts=True)
    edges = _edges(moments, ax.get_yscale() != "linear")
    strips = [np.linspace(edges[k], edges[k + 1], count, endpoint=False) for k, count in enumerate(repeats)]
    across, up = np.meshgrid(_edges(spectra.wavelengths, False), np.concatenate([*strips, edges[-1:]]))
    if zeros is not None:
        up = up - np.interp(across[0], spectra.wavelengths, zeros - abscissa.origin(view.experiments[index]))
    cells = np.ma.masked_invalid(values[np.argsort(places, kind="stable")])
    mesh = ax.pcolormesh(across, up, cells, rasterized=True, **colours)
    ax.set_ylim(up[0].max(), up[-1].min())
    style.dress(ax, _axis_label(view), abscissa.label)
    return mesh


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
    return run.times, run.spectra


def _beside_the_last(times: Floats) -> Floats:
    """On a scale of colours, a steady state comes just beyond the last reading."""
    finite = times[times < np.inf]
    return np.minimum(times, finite.max() + (np.ptp(finite) or 1.0) / len(finite) if len(finite) else 0.0)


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
