"""A mechanism to start from: the simplest that describes what was seen, with every value that the data set."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import expm
from scipy.optimize import nnls

from kinsym.base.text import number
from kinsym.language.write.spelling import write_name, write_species
from kinsym.survey.curves import order_in
from kinsym.survey.evidence import Trace
from kinsym.survey.exponentials import Decays
from kinsym.survey.orders import Orders
from kinsym.survey.overlay import AGEING, PRODUCT, RATE, SHAPE, SIDE, TOTAL
from kinsym.survey.reading import conditions_stated, echo_of, species_stated
from kinsym.survey.stoichiometry import Species, differ_in_settings
from kinsym.survey.survey import Survey
from kinsym.survey.traces import by_run

_HEADING = "# A start, written by kinsym look. It describes the data, and is no evidence for these steps."
_NEAR = 0.05  # an order so near to a whole or half number, beyond twice its error, is written as that
_MOST_IN_NETWORK = 12
_LEAST_FLUX = 0.04  # of what a species gains or loses, for a step to be kept
_POOR_NETWORK = 0.08  # the share of the changes that first-order steps may leave unexplained


class _File:
    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.lines: list[str] = []
        self.species: set[str] = set()
        self.used: set[str] = set()  # of the conditions
        self.stated = species_stated(survey.study)
        self.conditions = conditions_stated(survey.study)
        tables = [run.table for run in survey.study.experiments if run.table]
        self.columns = list(dict.fromkeys(name for table in tables for name in table.names))
        # Headings are also matched in any case, so a new name must differ by more than that.
        self.taken = {name.casefold() for name in (*self.stated, *self.conditions, *self.columns)}
        self.several = len(survey.study.experiments) > 1

    def fresh(self, name: str) -> str:
        while name.casefold() in self.taken:
            name += "_"
        self.taken.add(name.casefold())
        return name

    def fitted(self, name: str, start: float, local: bool = False) -> str:
        """Adds the lines for a new value, and returns it as it is written."""
        name = write_name(self.fresh(name))
        self.lines.append(f"{name} ~ {number(start, 3) if math.isfinite(start) else '?'}")
        self.lines += [f"local {name}"] * (local and self.several)
        return name

    def step(self, left: dict[str, float], right: dict[str, float], law: str) -> None:
        def side(counts: dict[str, float]) -> str:
            terms = [
                f"{count:.4f}".rstrip("0").rstrip(".") + " " + write_species(name) for name, count in counts.items()
            ]
            return " + ".join(term.removeprefix("1 ") for term in terms) or "0"

        self.lines.insert(sum(" -> " in line for line in self.lines), f"{side(left)} -> {side(right)} : {law}")
        self.species.update(left, right)

    def initial(self, name: str, start: float) -> None:
        """Unless the data give it."""
        written = f"[{write_species(name)}]0"
        alias = next((each for each in self.conditions if each in (f"{name}0", f"{name}_0")), None)
        if alias:
            self.used.add(alias)
            self.lines.append(f"{written} = {write_name(alias)}")
        elif start > 0 and not all(f"[{name}]0" in run.given for run in self.survey.study.experiments):
            self.lines += [f"{written} ~ {number(start, 3)}", *[f"local {written}"] * self.several]

    def text(self) -> str:
        held = [name for name in self.stated if name not in self.species]
        lines = [_HEADING, *self.lines, *["hold " + ", ".join(map(write_species, held))] * bool(held)]
        for name in self.conditions:
            value = next(run.typical[name] for run in self.survey.study.experiments if name in run.given)
            lines.append(f"{write_name(name)} = {number(value)}  # the data give each run its own")
            lines += [echo_of(name)] * (name not in self.used)
        return "\n".join(lines) + "\n"


def starting_mechanism(survey: Survey) -> str:
    file = _File(survey)
    measured = [name for name in file.columns if name in survey.reading.vocabulary.species]
    must_be_species = any(name in file.stated for name in measured)
    if survey.exponentials is None:
        _isotherm(file)
    elif survey.overlay and _is_one_reaction(survey.overlay, survey):
        _reaction(file, survey.overlay)
    elif not _network(file, measured, must_be_species or _suit_no_chain(survey, measured)):
        _chain(file, survey.decays or max(survey.exponentials.of_runs.values(), key=_clearness))
    return file.text()


def _suit_no_chain(survey: Survey, names: list[str]) -> bool:
    """Several concentrations that are no exponentials: a chain could only mimic them, with negative weights."""
    assert survey.exponentials
    traces = [each for each in survey.traces if each.name in names]
    are_amounts = all(each.values.min() > -0.1 * each.values.max() - 4 * each.sigma.max() for each in traces)
    are_exponential = all(each.verdict == "exponential" or each.by_law for each in survey.exponentials.of_runs.values())
    return 1 < len(names) <= _MOST_IN_NETWORK and are_amounts and not are_exponential


def _clearness(decays: Decays) -> float:
    return max(float(np.ptp(trace.values)) for trace in decays.solution.traces) * bool(decays.all_rates)


def _is_one_reaction(found: Orders, survey: Survey) -> bool:
    species = found.reaction.species
    in_step = all(each.ratio is not None for each in species)
    if not found.overlays or not (in_step or sum(each.is_reactant for each in species) > 1):
        return False
    if survey.orders:
        return True
    is_whole = all((6 * (each.ratio or 0.0)).is_integer() for each in species)
    return (
        in_step
        and is_whole
        and not found.reaction.is_signal
        and not found.is_rough
        and bool(found.fit.overlay.reactants)
    )


def _reaction(file: _File, found: Orders) -> None:
    overlay = found.fit.overlay
    reaction = overlay.reaction
    left = {each.name: -(each.ratio or -1.0) for each in reaction.species if each.is_reactant}
    right = {each.name: each.ratio or 1.0 for each in reaction.species if _is_made(each)}
    fit = found.best
    orders = {name: fit["order", name] if found.saturates else _rounded(found, name) for name in overlay.ordered}
    for members, _ in found.tied:  # they share their sum
        orders |= dict.fromkeys(members, round(2 * sum(orders.get(name, 0.0) for name in members)) / 2 / len(members))
    typical = dict(overlay.typical)
    if not overlay.reactants:
        unnamed = file.fresh("S")
        typical[unnamed] = overlay.reach * math.exp(fit[TOTAL])
        left[unnamed] = 1.0
        orders[unnamed] = max(round(2 * fit[SHAPE]) / 2, 0.0)
        file.lines.append(
            f"[{unnamed}]0 ~ {number(typical[unnamed], 3)}" if not reaction.is_signal else f"[{unnamed}]0 = 1"
        )
    right = right or {file.fresh("P"): 1.0}
    rate = math.exp(fit[RATE]) * overlay.reach / overlay.span
    if not overlay.reactants and reaction.is_signal:
        rate /= typical[unnamed]
        typical[unnamed] = 1.0
    if (multiple := 1 / min(*left.values(), *right.values())) == 2:
        left, right = ({name: multiple * count for name, count in side.items()} for side in (left, right))
        rate /= multiple
    rate /= math.prod(typical[name] ** order for name, order in orders.items())
    side = max(fit[SIDE], 0.0)
    k = file.fitted("k", rate * (1 - side))
    law = _rate_law(file, found, k, orders, left, right)
    file.step(left, {name: count * (1 - min(fit[SIDE], 0.0)) for name, count in right.items()}, law)
    if side:
        file.step(left, {file.fresh("by_product"): 1.0}, law.replace(k, file.fitted("k_side", rate * side), 1))
    for each in (each for each in reaction.species if each.name not in file.conditions):
        if each.name not in file.species and each.name not in file.stated:
            file.lines.append(f"hold {write_species(each.name)}")
        is_there = each.stated or each.initial.max() > 4 * each.error
        file.initial(each.name, float(np.mean(each.initial)) * is_there)
    _observe_rest(file, {each.name for each in reaction.species}, next(iter(right)), found)


def _is_made(species: Species) -> bool:
    return species.is_product or (species.ratio is None and not species.falls)


def _rounded(found: Orders, name: str) -> float:
    order = order_in(found, name)
    error = found.fit.error(("order", name))
    simple = (each for each in (1.0, round(2 * order) / 2) if abs(each - order) < _NEAR + 2 * error)
    return next(simple, round(order, 2))


def _rate_law(
    file: _File, found: Orders, k: str, orders: dict[str, float], left: dict[str, float], right: dict[str, float]
) -> str:
    fit = found.best
    overlay = fit.overlay
    if fit[AGEING] > 0:
        k += f"*exp(-{file.fitted('kd', fit[AGEING] / overlay.span)}*t)"
    elif fit[AGEING] < 0:
        k += f"*(1 - exp(-{file.fitted('ka', -1 / fit[AGEING] / overlay.span)}*t))"
    bound = {name: fit["saturation", name] / overlay.typical[name] for name in left if fit["saturation", name] > 0.05}
    product = next(iter(right))
    if fit[PRODUCT]:
        bound[product] = fit[PRODUCT] / overlay.typical.get(product, overlay.reach)
    for name in (name for name in orders if name in file.conditions):
        file.used.add(name)
        k += f"*{write_name(name)}{_power(orders[name])}"
    orders = {name: order for name, order in orders.items() if name not in file.conditions}
    if not bound and "reverse" not in found.causes[:1]:
        own = {name: orders.get(name, 0.0) for name in (*left, *orders) if orders.get(name, 0.0) != left.get(name, 0.0)}
        return ", ".join([k, *(f"order {write_species(name)} = {order:.3g}" for name, order in own.items())])
    # A reactant keeps a positive order, so that the rate stops when it runs out.
    orders |= {name: max(round(2 * orders.get(name, 0.0)) / 2, 0.5) for name in left}
    powers = {name: f"[{write_species(name)}]{_power(order)}" for name, order in orders.items()}
    law = "*".join([k, *powers.values()])
    if "reverse" in found.causes[:1]:
        catalysts = [power for name, power in powers.items() if name not in (*left, *right)]
        back = [file.fitted("k_back", math.nan), *(f"[{write_species(name)}]" for name in right), *catalysts]
        law = f"({law} - {'*'.join(back)})"
    terms = {name: f"{file.fitted(f'K_{name}', abs(value))}*[{write_species(name)}]" for name, value in bound.items()}
    if bound.get(product, 0.0) < 0:
        law += f"*(1 + {terms.pop(product)})"
    return f"rate = {law}" + f"/(1 + {' + '.join(terms.values())})" * bool(terms)


def _power(order: float) -> str:
    return "" if order == 1 else f"^{order:.2g}" if order >= 0 else f"^({order:.2g})"


def _observe_rest(file: _File, species: set[str], product: str, found: Orders | None = None) -> None:
    """Columns that are not concentrations follow the product."""
    for name in (name for name in file.columns if name not in species):
        offset = scale = math.nan
        per = ""
        if found and name == found.reaction.followed:
            overlay = found.fit.overlay
            offset = float(np.median(overlay.offsets(found.best.values)))
            scale = overlay.scale(found.best.values)
            scale *= 1.0 if overlay.reactants else overlay.reach * math.exp(found.best[TOTAL])
            if basis := [f"[{write_species(each)}]0" for each in found.reaction.basis]:
                per = f"/min({', '.join(basis)})" if len(basis) > 1 else f"/{basis[0]}"
                offset = float(np.median([each.values[0] for each in file.survey.traces if each.name == name]))
        elif own := [trace for trace in file.survey.traces if trace.name == name]:
            offset, scale = float(own[0].values[0]), float(own[0].values[-1] - own[0].values[0])
        level = file.fitted(f"{name}_offset", offset, local=True)
        factor = file.fitted(f"{name}_scale", scale)
        file.lines.append(f"observe {write_name(name)} = {level} + {factor}*[{write_species(product)}]{per}")


def _network(file: _File, names: list[str], is_needed: bool) -> bool:
    """First-order steps among the columns, if they will do: each change is linear in the integrals of all."""
    traces = [trace for trace in file.survey.traces if trace.name in names]
    if not traces or not (is_needed or 1 < len(names) <= _MOST_IN_NETWORK):
        return False
    differ = differ_in_settings(file.survey.study)
    runs = [_integrated(own, names) for own in by_run(traces).values()]
    changes, integrals = map(np.vstack, zip(*([runs[len(runs) // 2]] if differ else runs), strict=True))
    sizes = np.abs(changes).max(axis=0) + 1e-300
    steps = [
        (source, target) for source in range(len(names)) for target in (*range(len(names)), None) if source != target
    ]
    effects = np.zeros((len(steps), *changes.shape))
    for effect, (source, target) in zip(effects, steps, strict=True):
        effect[:, source] = -integrals[:, source]
        if target is not None:
            effect[:, target] = integrals[:, source]
    design = (effects / sizes).reshape(len(steps), -1).T
    constants, left = _fewest_steps(design, (changes / sizes).ravel())
    if not is_needed and (left > _POOR_NETWORK or not constants.any()):
        return False
    for count, index in enumerate(np.flatnonzero(constants).tolist() or [len(names) - 1], 1):
        source, target = steps[index]
        constant = file.fitted(f"k{count}", constants[index] or math.nan, differ)
        file.step({names[source]: 1.0}, {} if target is None else {names[target]: 1.0}, constant)
    for name in names:
        firsts = [trace for trace in traces if trace.name == name]
        is_there = any(each.values[0] > max(4 * each.sigma[0], 0.3 * each.values.max()) for each in firsts)
        file.lines += [f"hold {write_species(name)}"] * (name not in file.species and name not in file.stated)
        file.initial(name, float(np.mean([each.values[0] for each in firsts])) * is_there)
    _observe_rest(file, set(names), names[-1])
    return True


def _integrated(traces: list[Trace], names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """For one run, the change in each species since its first time, and its integral."""
    times = np.unique(np.concatenate([trace.times for trace in traces]))
    values = np.zeros((len(times), len(names)))
    for trace in traces:
        values[:, names.index(trace.name)] = np.interp(times, trace.times, trace.values)
    areas = (values[1:] + values[:-1]) / 2 * np.diff(times)[:, None]
    return values - values[0], np.vstack([np.zeros(len(names)), np.cumsum(areas, axis=0)])


def _fewest_steps(design: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, float]:
    """Non-negative constants, without the steps that can be spared, and the share that is left unexplained."""
    sizes = np.linalg.norm(design, axis=0) + 1e-300
    whole = np.linalg.norm(changes) + 1e-300

    def solved(kept: np.ndarray) -> tuple[np.ndarray, float]:
        constants, left = nnls(design / sizes * kept, changes, maxiter=50 * len(sizes))
        return constants, left / whole

    constants, least = solved(np.ones(len(sizes)))
    left = least
    while np.count_nonzero(constants) > 1:
        trials = [solved((constants > 0) & (np.arange(len(sizes)) != index)) for index in np.flatnonzero(constants)]
        fewer, worse = min(trials, key=lambda each: each[1])
        if worse > math.hypot(1.2 * least, _LEAST_FLUX):
            break
        constants, left = fewer, worse
    return constants / sizes, left


def _chain(file: _File, decays: Decays) -> None:
    """States that follow one another, each with its own spectrum or its own level of each signal."""
    survey = file.survey
    span = max(float(np.ptp(trace.times)) for trace in survey.traces) or 1.0
    rates = decays.all_rates or [1 / span]
    if survey.factors and not file.columns:  # further states would have no spectra of their own
        rates = (decays.rates or rates)[-survey.factors.count :]
    if decays.verdict in ("not exponential", "merged"):  # a long chain would only mimic the curve
        rates = rates[:1] if decays.by_law else [rates[0], rates[-1] / 2][: len(rates)]
    elif decays.by_law:
        decays = replace(decays, law=None, by_law=None)
    letters = [*"ABCDEF"] if file.taken.isdisjoint("abcdef") else [f"X{count}" for count in range(1, 7)]
    states = [file.fresh(letter) for letter in letters[: len(rates) + 1]]
    differ = survey.decays is None
    if decays.by_law:
        file.step({states[0]: 1.0}, {states[1]: 1.0}, _law(file, decays, states, differ))
    else:
        for index, rate in enumerate(rates):
            constant = file.fitted(f"k{index + 1}", rate, differ)
            file.step({states[index]: 1.0}, {states[index + 1]: 1.0}, constant)
    file.lines.append(f"[{states[0]}]0 = 1")
    if survey.pulse:
        centre = file.fitted("centre", survey.pulse.centre)
        file.lines.append(f"response gaussian({centre}, {file.fitted('width', survey.pulse.width)})")
    for name in file.columns:
        levels = _levels(survey, decays, name, rates)
        terms = [
            f"{file.fitted(f'{name}_{each}', level, True)}*[{each}]" for each, level in zip(states, levels, strict=True)
        ]
        if survey.pulse:  # the baseline is there before the pulse, when no state is
            terms[-1] = terms[-1].rpartition("*")[0]
        file.lines.append(f"observe {write_name(name)} = {' + '.join(terms)}")


def _levels(survey: Survey, decays: Decays, name: str, rates: list[float]) -> Iterator[float]:
    trace = next((each for each in (*decays.solution.traces, *survey.traces) if each.name == name), None)
    if trace is None or decays.by_law:
        return iter([float(trace.values[0]), float(trace.values[-1])] if trace else [math.nan] * (len(rates) + 1))
    rows = slice(None, None, max(len(trace.times) // 200, 1))
    matrix = np.diag([*np.negative(rates), 0.0]) + np.diag(rates, -1)
    times = trace.times[rows] - (survey.pulse.centre if survey.pulse else 0.0)
    return iter(np.linalg.lstsq(expm(matrix * times[:, None, None])[:, :, 0], trace.values[rows], rcond=1e-8)[0])


def _law(file: _File, decays: Decays, states: list[str], local: bool) -> str:
    assert decays.law and decays.by_law
    rate = math.exp(decays.by_law.values[0])
    own = float(decays.by_law.values[-1])
    first, second = states
    if decays.law.name == "second order":
        return f"{file.fitted('k', rate, local)}, order {first} = 2"
    if decays.law.name == "other order":
        return f"{file.fitted('k', rate, local)}, order {first} = {file.fitted('n', own)}"
    size = math.exp(own)
    if decays.law.name == "saturation":
        return f"rate = {file.fitted('V', rate * (1 + size), local)}*[{first}]/({file.fitted('Km', size)} + [{first}])"
    extra, partner = ("seed", second) if decays.law.name == "lag" else ("excess", first)
    k = file.fitted("k", rate / (1 + size), local)
    return f"rate = {k}*[{first}]*([{partner}] + {file.fitted(extra, size, local)})"


def _isotherm(file: _File) -> None:
    """For a series: one site that fills."""
    run = file.survey.study.experiments[0]
    assert run.series
    varied = write_name(run.series.name)
    file.used.add(run.series.name)
    half = file.fitted("K_half", float(np.median(run.times[run.times > 0])) if (run.times > 0).any() else 1.0)
    filled = f"{varied}/({half} + {varied})"
    if run.spectra:
        free = file.fresh("free")
        file.lines += [f"{free} <=> {file.fresh('bound')} : equilibrium {varied}/{half}", f"[{free}]0 = 1"]
    for name in file.columns:
        values = next((trace.values for trace in file.survey.traces if trace.name == name), np.zeros(1))
        offset = file.fitted(f"{name}_offset", values[0], True)
        change = file.fitted(f"{name}_change", values[-1] - values[0], True)
        file.lines.append(f"observe {write_name(name)} = {offset} + {change}*{filled}")
