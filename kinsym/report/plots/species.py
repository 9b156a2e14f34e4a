"""What the fit says was in the vessel: concentrations, the distribution of species, and the values that change."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from kinsym.assess.uncertainty.regions import Band
from kinsym.base.errors import OptionError
from kinsym.base.text import did_you_mean, listed
from kinsym.language.formula import Number
from kinsym.language.mechanism import Mechanism
from kinsym.language.statements import Equilibrium
from kinsym.report.curves import dense_bands, dense_positions, signals_at
from kinsym.report.plots import style
from kinsym.report.plots.abscissa import Abscissa, Categories
from kinsym.report.plots.style import literal
from kinsym.report.plots.traces import levels_of
from kinsym.report.record import floats
from kinsym.report.units import concentration_unit, units_of_values
from kinsym.report.view import NotAvailable, View
from kinsym.symbolic.mixtures import mixtures_of
from kinsym.symbolic.transforms.changing import state_of

_MOST_SPECIES = 14
_LEAST_SHARE = 1e-10  # of the largest concentration, on a logarithmic axis
_DECADES_FOR_LOG = 3  # between the species of equilibria


def draw_concentrations(view: View, index: int, ax: Axes) -> None:
    fit = view.fit("the concentrations")
    mechanism = fit.objective.system.mechanism
    if not (species := mechanism.species):
        raise NotAvailable("This mechanism has no species. plot.fit() shows its curve.")
    times, bands = dense_bands(fit, index)
    if times[0] == np.inf:
        _draw_steady_state(view, index, {name: bands[name] for name in species}, ax)
        return
    abscissa = Abscissa(view, [index])
    abscissa.scale(ax)
    peaks = {name: style.peak_of(bands[name].values) for name in species}
    changing = sorted(species, key=lambda name: -np.ptp(bands[name].values))[:_MOST_SPECIES]
    powers = style.magnifications({name: peaks[name] for name in species if name in changing})
    if mechanism.equilibria and max(powers.values()) >= _DECADES_FOR_LOG:
        powers = dict.fromkeys(powers, 0)
        ax.set_yscale("log", nonpositive="mask")
    lines = []
    measured = [] if set(view.measured).isdisjoint(species) else view.measured
    order = list(dict.fromkeys([*measured, *powers]))  # a species keeps the colour of its data
    for name, power in powers.items():
        look = style.line_style(order.index(name)) | {"label": style.magnified(name, power), "linewidth": 1.3}
        lines.append(abscissa.line(ax, index, times, 10.0**power * bands[name].values, **look))
    low, high = ax.get_ylim()
    finite = times < np.inf
    for line, (name, power) in zip(lines, powers.items(), strict=True):
        under, over = (10.0**power * edge[finite] for edge in (bands[name].low, bands[name].high))
        ax.fill_between(
            abscissa.placed(index, times[finite]), under, over, color=line.get_color(), alpha=0.22, linewidth=0
        )
    if ax.get_yscale() == "log":
        ax.set_ylim(max(low, _LEAST_SHARE * high), high)
    else:
        ax.set_ylim(*np.clip(ax.get_ylim(), low - (high - low) / 2, high + (high - low) / 2))  # a band may be vast
    abscissa.mark(ax)
    title = "Concentrations, 95 % bands" if len(powers) == len(species) else f"The {len(powers)} that change most"
    quantity = style.with_unit("concentration", concentration_unit(fit.objective))
    style.dress(ax, abscissa.label, quantity, _titled(title, view, index))
    style.add_legend(ax, lines, [str(line.get_label()) for line in lines])


def _draw_steady_state(view: View, index: int, bands: dict[str, Band], ax: Axes) -> None:
    names = sorted(bands, key=lambda name: -bands[name].values[0])[: 2 * _MOST_SPECIES]
    values, low, high = np.array([bands[name] for name in bands if name in names])[..., 0].T
    ax.errorbar(range(len(names)), values, [values - low, high - values], fmt="o", markersize=4, color=style.COLOURS[0])
    if 0 < 100 * values.min() < values.max():
        ax.set_yscale("log")
    quantity = style.with_unit("concentration", concentration_unit(view.fit("the concentrations").objective))
    Categories(view, [index], [name for name in bands if name in names], "species").dress(ax, quantity)
    ax.set_title(_titled("Steady state, 95 % intervals", view, index), loc="left", fontsize="medium")


def _titled(title: str, view: View, index: int) -> str:
    """With whatever else the curves are of."""
    run = view.experiments[index]
    details = [literal(run["name"])] * (len(view.experiments) > 1)
    details += [literal(level) for level, rows in levels_of(run).items() if level and 0 in rows]
    details += ["middle wavelength"] * (len((run.get("response") or {}).get("centre") or ()) > 1)
    return f"{title}: {', '.join(details)}" if details else title


def totals_in(mechanism: Mechanism) -> dict[str, dict[str, int]]:
    """The sums that the equilibria conserve, or else the reactions. Each is named after a form that is in no other."""
    steps = [Equilibrium(each.reactants, each.products, Number(1.0)) for each in mechanism.reactions]
    mixtures = mixtures_of(mechanism if mechanism.equilibria else replace(mechanism, equilibria=tuple(steps)))
    sums = [
        {name: count for name, count in zip(mixture.species, moiety, strict=True) if count}
        for mixture in mixtures
        for moiety in mixture.moieties
    ]
    sums.sort(key=lambda forms: min(map(mechanism.species.index, forms)))
    totals: dict[str, dict[str, int]] = {}
    for forms in sums:
        if free := [name for name in forms if name not in totals]:
            totals[min(free, key=lambda name: (forms[name], sum(name in other for other in sums)))] = forms
    return {name: forms for name, forms in totals.items() if len(forms) > 1}


def totals_to_show(view: View) -> list[str]:
    """Unasked, only those of equilibria."""
    mechanism = view.fit("the distribution of species").objective.system.mechanism
    return list(totals_in(mechanism)) if mechanism.equilibria else []


def total_with(mechanism: Mechanism, species: str) -> str:
    totals = totals_in(mechanism)
    if holding := [name for name, forms in totals.items() if species in forms]:
        return species if species in totals else holding[0]
    hint = "" if species in mechanism.species else did_you_mean(species, mechanism.species)
    others = f" There are totals of {listed(list(totals), 8)}." if totals else ""
    raise OptionError(f"There is no conserved total that holds {species!r}.{hint or others}")


def draw_distribution(view: View, index: int, ax: Axes, total: str) -> None:
    fit = view.fit("the distribution of species")
    mechanism = fit.objective.system.mechanism
    abscissa = Abscissa(view, [index])
    abscissa.scale(ax)
    times = dense_positions(fit, index)
    signals = signals_at(fit, index, times)
    amounts = {name: count * signals[name] for name, count in totals_in(mechanism)[total].items()}
    whole = np.sum(list(amounts.values()), axis=0)
    whole = np.where(whole > 0, whole, np.nan)
    shown = sorted(amounts, key=lambda name: -style.peak_of(amounts[name] / whole))[:_MOST_SPECIES]
    shown = [name for name in amounts if name in shown]
    lines = [
        abscissa.line(
            ax, index, times, amounts[name] / whole, label=literal(name), linewidth=1.3, **style.line_style(k)
        )
        for k, name in enumerate(shown)
    ]
    ax.set_ylim(-0.03, 1.03)
    abscissa.mark(ax)
    title = _titled("Distribution of species", view, index)
    style.dress(ax, abscissa.label, f"fraction of all {literal(total)}", title)
    style.add_legend(ax, lines, list(map(literal, shown)))


def changing_values(view: View, index: int) -> list[str]:
    """The volume, the inputs and what events set. A saved result has only the inputs."""
    run = view.experiments[index]
    if run.get("series"):
        return []
    if not view.has_fit:
        return [name for name in run.get("logged") or () if name != (run.get("response") or {}).get("column")]
    mechanism = view.fit("the values").objective.system.mechanism
    is_set = {each.name for event in mechanism.events for each in event.settings}
    is_set |= {mechanism.vessel.volume} if mechanism.vessel else set()
    return [name for name in mechanism.changing if name in is_set or name in (run.get("logged") or ())]


def draw_value(view: View, index: int, ax: Axes, name: str) -> None:
    abscissa = Abscissa(view, [index])
    abscissa.scale(ax)
    if log := (view.experiments[index].get("logged") or {}).get(name):
        times, values = floats(log["times"]), floats(log["values"])
        title = "Input"
        unit = log.get("unit")
    else:
        fit = view.fit("the values")
        times = dense_positions(fit, index)
        values = signals_at(fit, index, times)[state_of(name)]
        vessel = fit.objective.system.mechanism.vessel
        title = "Volume" if vessel and vessel.volume == name else "Set by events"
        unit = units_of_values(fit.objective).get(name)
    abscissa.line(ax, index, times, values, color=style.COLOURS[0], linewidth=1.3, label=literal(name))
    abscissa.mark(ax)
    style.dress(ax, abscissa.label, style.with_unit(literal(name), unit), _titled(title, view, index))
