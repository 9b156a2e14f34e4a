"""Chains of steps to one Reaction for each direction, with its constant and orders."""

from __future__ import annotations

import re
from typing import NamedTuple

from kinsym.language import limits
from kinsym.language.formula import Formula, Name, Number
from kinsym.language.mechanism import Reaction
from kinsym.language.parse.formulas import Written
from kinsym.language.parse.names import Names
from kinsym.language.parse.reactions import TOO_MANY_REACTIONS
from kinsym.language.parse.scanner import Mention
from kinsym.language.parse.source import Place
from kinsym.language.parse.statements import Chain
from kinsym.language.statements import Equilibrium

_USUAL_ANION = re.compile(r"e|OH|HO2|Cl|Br|CN|SCN|NO3|HCO3|HSO[34]|(?:Cl|Br|I|Mn)O[34]?|.*[\]^][0-9]")


class Direction(NamedTuple):
    reactants: dict[str, float]
    products: dict[str, float]
    default_constant: Mention
    is_equilibrium: bool = False  # it then stands for both directions


class Numbering:
    """Counts steps through a file, and names the constants that the file leaves unnamed."""

    def __init__(self) -> None:
        self.steps = 0
        self.reactions = 0
        self.unnamed: dict[str, Place] = {}

    def directions(self, chain: Chain) -> list[Direction]:
        directions: list[Direction] = []
        for left, (arrow, reversible), right in zip(chain.sides, chain.arrows, chain.sides[1:], strict=False):
            self.steps += 1
            fast = _is_equilibrium(chain, len(directions), reversible)
            if fast and not reversible:
                raise arrow.error("an equilibrium goes both ways. Write '<=>'.")
            directions.append(
                Direction(left, right, Mention("name", f"{'K' if fast else 'k'}{self.steps}", arrow), fast)
            )
            if reversible and chain.rate is None and not fast:
                directions.append(Direction(right, left, Mention("name", f"k_{self.steps}", arrow)))
            if self.reactions + len(directions) > limits.REACTIONS:
                raise arrow.error(TOO_MANY_REACTIONS)
        self.reactions += len(directions)
        return directions

    def name_constants(self, chain: Chain, directions: list[Direction]) -> list[Mention]:
        """Fill in the constants of a chain that names none, and return them."""
        if chain.constants or chain.rate:
            return []
        defaults = [direction.default_constant for direction in directions]
        chain.constants = [Written(Name(mention.name), mention.place, [mention]) for mention in defaults]
        self.unnamed.update((mention.name, mention.place) for mention in defaults)
        return defaults

    def check_distinct(self, chain: Chain) -> None:
        """Two steps share a constant only where the file says so."""
        for constant in chain.constants:
            name = constant.formula.name if isinstance(constant.formula, Name) else ""
            if self.unnamed.get(name, constant.place) != constant.place:
                raise self.unnamed[name].error(
                    f"this step's constant would be called {name}, which line {constant.place.line.number} gives to "
                    f"another step. Name it after a colon (': {name}' if the two are meant to be equal)."
                )


def _is_equilibrium(chain: Chain, constant: int, reversible: bool) -> bool:
    """Of the step that this constant belongs to. The word need not be repeated if each step has one constant."""
    said_once = chain.marked == [0] and len(chain.constants) in (0, len(chain.arrows))
    return constant in chain.marked or (said_once and reversible)


def equilibria_of(chain: Chain, directions: list[Direction], names: Names) -> list[tuple[Equilibrium, Written]]:
    """Each with its constant as it is written."""
    return [
        (Equilibrium(dict(step.reactants), dict(step.products), names.resolve(constant)), constant)
        for step, constant in zip(directions, chain.constants, strict=False)
        if step.is_equilibrium
    ]


def reactions_of(chain: Chain, directions: list[Direction], names: Names) -> list[Reaction]:
    _check_long_arrows(chain, names)
    if chain.rate is not None:
        if len(directions) > 1:
            raise chain.rate.place.error("a rate law belongs to one step. Write each step on a line of its own.")
        return [Reaction(dict(chain.sides[0]), dict(chain.sides[1]), rate=names.resolve(chain.rate))]
    _check_count(chain, len(directions))
    if stray := [index for index in chain.marked if not directions[index].is_equilibrium]:
        raise chain.constants[stray[0]].place.error(
            "this stands where a reverse rate constant is due. An equilibrium has one constant, and no rate constants."
        )
    given = _given_orders(chain, directions, names)
    return [
        Reaction(
            dict(reactants),
            dict(products),
            names.resolve(constant),
            {name: Number(count) for name, count in reactants.items()} | orders,
        )
        for (reactants, products, _, fast), constant, orders in zip(directions, chain.constants, given, strict=True)
        if not fast
    ]


def _check_count(chain: Chain, needed: int) -> None:
    if len(chain.constants) == needed:
        return
    first, last = chain.constants[0].place, chain.constants[-1].place
    place = Place(first.line, first.start, last.end)
    advice = "Give one for each step in turn, and for a reversible step the forward and then the reverse one."
    if (len(chain.constants), needed, len(chain.arrows)) == (1, 2, 1):
        advice += " For a step that is always at equilibrium, write ': equilibrium K'."
    if chain.marked:
        advice = "An equilibrium has one: the products' concentrations over the reactants'."
    if len(chain.constants) > needed and re.search(r"(?<![\w.])[0-9]+,[0-9]", place.text):
        advice = "Write decimals with a point."
    raise place.error(f"this line needs {needed} constant{'s' * (needed > 1)}, not {len(chain.constants)}. {advice}")


def _given_orders(chain: Chain, directions: list[Direction], names: Names) -> list[dict[str, Formula]]:
    given: list[dict[str, Formula]] = [{} for _ in directions]
    for species, order in chain.orders:
        name = names.species_name(species)
        using = [orders for orders, step in zip(given, directions, strict=True) if name in step.reactants] or given
        if len(using) > 1:
            raise species.place.error(
                f"which step has this order in {name}? Write each step, and each direction, on a line of its own."
            )
        if name in using[0]:
            raise species.place.error(f"the order in {name} is given twice. Keep one.")
        if any(step.is_equilibrium for orders, step in zip(given, directions, strict=True) if orders is using[0]):
            raise species.place.error("an equilibrium has no orders. Its powers are the coefficients.")
        using[0][name] = names.resolve(order)
    return given


def _check_long_arrows(chain: Chain, names: Names) -> None:
    ionic = any(other.endswith(("+", "-")) for side in chain.sides for other in side)
    for name, place, _ in chain.before_long_arrow:
        if ionic or f"{name}-" in names.species or _USUAL_ANION.fullmatch(name):
            raise Place(place.line, place.start, place.end + 3).error(
                f"is this '{name}- ->' or '{name} -->'? Put a space before the arrow."
            )
