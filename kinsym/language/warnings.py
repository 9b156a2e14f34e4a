"""What is legal in a mechanism, but more likely a slip than meant."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Iterator
from dataclasses import replace

from kinsym.base.lookalikes import as_seen, difference, pairs_alike
from kinsym.base.text import number
from kinsym.base.units import Unit
from kinsym.base.units.spelling import read_unit
from kinsym.base.units.symbols import symbol_for
from kinsym.language.formula import Call, Formula, Name, Number, walk
from kinsym.language.formula.algebra import factors, subtract
from kinsym.language.mechanism import Mechanism, initial_name, mixed_species, names_behind
from kinsym.language.parse.scanner import NUMBER
from kinsym.language.parse.source import split_lines
from kinsym.language.parse.units import could_end_a_value, is_plainly_a_unit
from kinsym.language.write.spelling import write_species, write_unit

_MISREAD_IN_FORMULAS = str.maketrans("0I", "Ol")  # H20 and HCI
_BOTH_REAL = {"Co", "No", "Cs", "Hf", "Po", "Si", "Sn", "Sc", "Ni", "Cn", "Os", "Nh"}  # elements, beside CO, NO, CS...
_CONVERSIONS = (60.0, 3600.0, 86400.0, 1e3, 1e6, 1e9, 4.184, 4184.0)
_GAS_CONSTANTS = (8.314e-3, 1.987, 1.987e-3)  # in kJ, cal and kcal
_AS_TYPED = 2e-3  # relative
_LIKELY_UNITS = ("s", "h", "M")
_BEFORE_AN_OPERATOR = re.compile(r"[=:,] *((?:[-+*/^×(). 0-9]|(?<=[0-9.])[eE]|log|ln)*?[0-9.)])(?= *[*/] *\(?[^\W\d])")


def doubtful_units(mechanism: Mechanism, given: Container[str] = ()) -> list[str]:
    """`given` are the names that the data or an option set, and which are therefore meant as names."""
    of_values = dict(_unstarted_units(mechanism))
    of_names = dict(_names_like_units(mechanism)) | of_values
    doubts = [message for name, message in of_names.items() if name not in given]
    return list(dict.fromkeys([*doubts, *_converted_twice(mechanism), *mechanism.warnings]))


def undiluted_species(mechanism: Mechanism) -> list[str]:
    """Those with an equation of their own, in a vessel that is diluted, unless a unit says that they are no solutes."""
    if mechanism.vessel is None:
        return []
    if all(flow.drains for flow in mechanism.vessel.flows) and not any(event.volume for event in mechanism.events):
        return []
    mixed = mixed_species(mechanism)
    units = {name: mechanism.quantities[initial_name(name)].unit for name in mechanism.equations if name not in mixed}
    return [
        f"{name} has its own equation, so nothing dilutes it, as suits a heat or a temperature. If it is a "
        f"concentration, write 'with {write_species(name)} = 0' where the volume is added."
        for name, unit in units.items()
        if unit is None or "length" in unit.dimension
    ]


def lines_without_effect(mechanism: Mechanism) -> list[str]:
    return [*_unfollowed_values(mechanism), *_hyphenated_steady_state(mechanism)]


def _hyphenated_steady_state(mechanism: Mechanism) -> Iterator[str]:
    if mechanism.begin == subtract(Name("steady"), Name("state")) and not mechanism.quantities["steady"].declared:
        yield (
            "Nothing settles: 'begin at steady-state' is read as the difference of two fitted times. "
            "Write 'steady state', with no hyphen."
        )


def _unfollowed_values(mechanism: Mechanism) -> list[str]:
    """Inputs, and values that events set, which only initial values use."""
    is_set = {each.name for event in mechanism.events for each in event.settings if not each.is_species}
    changing = [name for name in mechanism.changing if name in is_set or name in mechanism.logged]
    if not changing:
        return []
    in_the_run = [*mechanism.observables, *map(initial_name, mechanism.following)]
    followed = names_behind(mechanism, [*replace(mechanism, quantities={}).formulas(), *map(Name, in_the_run)])
    initials = {name: names_behind(mechanism, [Name(name)]) for name in mechanism.quantities if name.endswith("]0")}
    return [
        f"{name} changes during the run, but only {initial} uses it, so the change has no effect. To keep the species "
        f"at that level all the time, add 'hold {initial[1:-2]}', and have no event set it."
        for name in changing
        if name not in followed and not (mechanism.vessel and name == mechanism.vessel.volume)
        for initial in [each for each, behind in initials.items() if name in behind][:1]
    ]


def _lines(mechanism: Mechanism) -> list[str]:
    return [line.text.partition("#")[0] for line in split_lines(mechanism.text, "")]


def similar_names(mechanism: Mechanism) -> list[str]:
    initials = set(map(initial_name, mechanism.species))
    values = [name for name in mechanism.quantities if name not in initials]
    pairs = list(pairs_alike([*mechanism.species, *values], as_seen))
    pairs += pairs_alike(mechanism.species, lambda name: as_seen(name).translate(_MISREAD_IN_FORMULAS))
    for names in (mechanism.species, values):
        in_case = pairs_alike(names, lambda name: as_seen(name).casefold())
        pairs += [pair for pair in in_case if not _case_is_meant(mechanism, *pair)]
    return [
        f"'{first}' and '{second}' {difference(first, second)}, and are taken as two names. If they are one, "
        "spell them the same; if not, names that differ more would be safer."
        for first, second in dict.fromkeys(pairs)
    ]


def _case_is_meant(mechanism: Mechanism, first: str, second: str) -> bool:
    """As in Co and CO, or in k1 and K1 where each has a line of its own or one line has both."""
    if first in mechanism.species:
        if any(first.replace(each, each.upper()) == second.replace(each, each.upper()) for each in _BOTH_REAL):
            return True
        declared = [mechanism.quantities.get(initial_name(name)) for name in (first, second)]
    else:
        declared = [mechanism.quantities[name] for name in (first, second)]
    if first[1:] != second[1:]:
        return False
    if all(each is None or each.declared for each in declared) and not first[1:3].isalpha():
        return True
    both = [re.compile(rf"(?<!\w){re.escape(name)}(?!\w)") for name in (first, second)]
    return any(all(each.search(line) for each in both) for line in _lines(mechanism))


def _unstarted_units(mechanism: Mechanism) -> Iterator[tuple[str, str]]:
    """As the h of 'k = 0.5/h', which is fitted."""
    unstarted = {name for name, each in mechanism.quantities.items() if not each.declared and symbol_for(name)}
    others = {*mechanism.species, *mechanism.quantities} - unstarted
    for line in _lines(mechanism) if unstarted else ():
        for found in () if line.split()[:1] in (["noise"], ["observe"]) else _BEFORE_AN_OPERATOR.finditer(line):
            reading = read_unit(line, found.end())
            size = float(found[1]) if NUMBER.fullmatch(found[1]) else 1.0
            if not reading or not could_end_a_value(line, reading, size):
                continue
            if not others.isdisjoint(reading.words) and "M" not in reading.words:  # 1/(m*s), but not 3/(M*s)
                continue
            if name := next((word for word in reading.words if word in unstarted), None):
                unit = write_unit(Unit.of(reading.symbols).avoiding(others))
                yield (
                    name,
                    (
                        f"In '{line.strip()[:80]}', {name} is a fitted parameter, not a unit. For the unit, write "
                        f"'{found[1]} {unit}', with the space. For the parameter, add the line '{name} ~ ?'."
                    ),
                )


def _names_like_units(mechanism: Mechanism) -> Iterator[tuple[str, str]]:
    for name in (*mechanism.species, *mechanism.quantities):
        if name not in _LIKELY_UNITS and not is_plainly_a_unit(name):
            continue
        word = re.escape(name)
        quantity = mechanism.quantities.get(name)
        lines = _lines(mechanism)
        of_noise = [line for line in lines if line.lstrip().startswith("noise ")]
        if quantity and not quantity.declared:
            before = r"[\w)\]] */" if is_plainly_a_unit(name) else r"(?<![\w.^])[0-9.]+(?:[eE]-?[0-9]+)? *[*/]"
            pattern = rf"{before} *{word}(?![\w(])"
        elif mechanism.units or any(re.search(rf"\b{word}\b", line) for line in of_noise):
            pattern = rf"= *[0-9.]+(?:[eE]-?[0-9]+)? */{word} *$"
        else:
            pattern = rf"= *[0-9.]+(?:[eE]-?[0-9]+)? +/{word} *$"
        if line := next((line for line in lines if line not in of_noise and re.search(pattern, line)), None):
            other = Unit.labelled(symbol_for(name) or name).avoiding({*mechanism.species, *mechanism.quantities})
            yield (
                name,
                (
                    f"In '{line.strip()[:80]}', {name} is a name in the mechanism, not a unit. For the unit, write "
                    f"'{other}' straight after a number. If the name is meant, give it a line such as '{name} ~ ?', "
                    "or rename it."
                ),
            )


def _converted_twice(mechanism: Mechanism) -> Iterator[str]:
    """As in 1000*Ea, once Ea has been given in kJ/mol."""
    if mechanism.units is None:
        return
    quantities = mechanism.quantities

    def bare_value(factor: Formula) -> float | None:
        each = quantities[factor.name] if isinstance(factor, Name) else factor
        is_bare = isinstance(each, Number) or not getattr(each, "fitted", True)
        return getattr(each, "value", None) if is_bare and getattr(each, "unit", None) is None else None

    for node in (node for formula in mechanism.formulas() for node in walk(formula)):
        if not isinstance(node, Call) or node.function not in ("*", "/"):
            continue
        parts = [factor for factor, _ in factors(node)]
        stated = [name for name in sorted(names_behind(mechanism, parts)) if quantities[name].unit]
        energy = any("energy" in unit.dimension for name in stated if (unit := quantities[name].unit))
        known = [*_CONVERSIONS, *(1 / each for each in _CONVERSIONS), *_GAS_CONSTANTS * energy]
        literals = [part for part in parts if isinstance(part, Number) or energy]
        for value in filter(None, map(bare_value, literals)) if stated else ():
            if any(math.isclose(abs(value), each, rel_tol=_AS_TYPED) for each in known):
                yield (
                    f"{stated[0]} has a unit and is converted by kinsym, but a formula scales it by {number(value)}, "
                    "which has none. If that number converts units, take it out; otherwise give it its own unit."
                )
