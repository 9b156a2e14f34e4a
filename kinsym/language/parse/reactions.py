"""Lines with an arrow.

chain  = side arrow side {arrow side} [":" clause {"," clause}]
side   = "0" | term {"+" term}
term   = [coefficient ["*"]] species
clause = formula | "equilibrium" [formula] | "rate" "=" formula | "order" species "=" formula
"""

from __future__ import annotations

import re

from kinsym.language import limits
from kinsym.language.parse.formulas import STARTS_OPERAND, parse_formula
from kinsym.language.parse.scanner import ARROW, REVERSIBLE, STARTS_NAME, Mention, Scanner, Species, parse_species
from kinsym.language.parse.source import Place
from kinsym.language.parse.statements import Chain

WRITE_AN_ARROW = "For a reaction write '->', or '<=>' if it is reversible."
TOO_MANY_REACTIONS = f"more than {limits.REACTIONS} reactions, which is the limit. Reduce the mechanism."
_FOREIGN_ARROW = re.compile(r"(?<![<=])={1,3}>|<-{1,2}(?![->])|<={1,2}(?![=>])|<>|>>|[⇒⟹←⟵⇐\uf0e8\uf0df]")
_REVERSIBLE = re.compile(REVERSIBLE)
_NOTHING = re.compile(rf"[0∅](?= *(?:$|:|;|{ARROW.pattern}))")
_DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
# 2E1 is two of E1, and 2e- two electrons: only a species after it makes an exponent of it.
_COEFFICIENT = re.compile(rf"{_DECIMAL}(?:(?:e[-+]?|E-)[0-9]+(?=(?: *\* *| +)(?:{STARTS_NAME.pattern})))?")
_LIKE_A_NUMBER = re.compile(rf"(?:1e[0-9]+|{_DECIMAL}[eE]-[0-9]+)(?!\w)")
_FRACTIONS = {"½": 0.5, "¼": 0.25, "¾": 0.75}
_TIMES = re.compile(rf"(?:[*×⋅]|(?<! )·|·(?= ))(?= *(?:{STARTS_NAME.pattern}))")
_NAMED_COEFFICIENT = re.compile(r"(?:[a-zα-ω][a-z0-9_]*(?: *\* *| +)|\(1 *- *\w+\)(?: *\* *| +))[A-Z]")
_LIST_NUMBER = re.compile(r"[0-9]+\. |\(?[0-9]+\) ")
_RATE = re.compile(r"rate *=")
_EQUILIBRIUM = re.compile(rf"equilibrium\b(?= *{STARTS_OPERAND}| +-[0-9.][^,]*$)")
_ONLY_EQUILIBRIUM = re.compile(r"equilibrium$")
_ORDER = re.compile(r'order(?=[ \["])(?= *[^ =~,][^=~,]*[=~])')


def is_reaction(scanner: Scanner) -> bool:
    if foreign := _FOREIGN_ARROW.search(scanner.shape):
        place = Place(scanner.line, foreign.start(), foreign.end())
        raise place.error(f"'{place.text}' is not an arrow of this language. {WRITE_AN_ARROW}")
    return ARROW.search(scanner.shape) is not None


def parse_chain(scanner: Scanner) -> Chain:
    if number := scanner.sees(_LIST_NUMBER):
        raise Place(scanner.line, number.start(), number.end() - 1).error(
            "this looks like the number of a step. Leave it out; a coefficient is written as in '2 A'."
        )
    chain = Chain([_side(scanner)], [])
    while arrow := scanner.sees(ARROW):
        last = scanner.mentions[-1] if scanner.mentions else None
        if last and arrow.group() == "-->" and last.place.end == arrow.start() and last.place.text[-1] not in '"+-':
            chain.before_long_arrow.append(Species(last.name, last.place))
        scanner.take(ARROW)
        chain.arrows.append((scanner.since(arrow.start()), _REVERSIBLE.match(arrow.group()) is not None))
        if len(chain.arrows) > limits.REACTIONS:
            raise chain.arrows[-1][0].error(TOO_MANY_REACTIONS)
        chain.sides.append(_side(scanner))
        if not chain.sides[-1] and not chain.sides[-2]:
            raise chain.arrows[-1][0].error("this step has no species on either side.")
    if not chain.arrows:
        raise scanner.expected("'+' or an arrow", "A name with spaces or punctuation goes in double quotes.")
    if scanner.accept(":"):
        if any(reversible for _, reversible in chain.arrows) and scanner.take(_ONLY_EQUILIBRIUM):
            chain.marked.append(0)
            return chain
        _clause(scanner, chain)
        while scanner.accept(","):
            _clause(scanner, chain)
    elif scanner.rest:
        raise scanner.expected("'+', an arrow or ':'", "Constants follow a colon, as in 'A -> B : k'.")
    return chain


def _side(scanner: Scanner) -> dict[str, float]:
    side: dict[str, float] = {}
    if scanner.take(_NOTHING):
        return side
    if scanner.next_character in ("", ":") or scanner.sees(ARROW):
        raise scanner.expected("a species", "For a source or a sink write 0, as in 'A -> 0'.")
    while True:
        count = _coefficient(scanner)
        if scanner.sees(_NAMED_COEFFICIENT):
            raise scanner.here().error(
                "a coefficient must be a number. For a yield f, write two steps with the constants f*k and (1 - f)*k. "
                "If this is one name, put it in double quotes."
            )
        name, place, _ = parse_species(scanner)
        scanner.mentions.append(Mention("species", name, place))
        side[name] = side.get(name, 0.0) + count
        if not scanner.accept("+"):
            return side


def _coefficient(scanner: Scanner) -> float:
    start = scanner.position
    if scanner.next_character in _FRACTIONS:
        scanner.move_to(start + 1)
        return _FRACTIONS[scanner.text[start]]
    count = scanner.number(_COEFFICIENT)
    if count is None:
        return 1.0
    if (whole := _LIKE_A_NUMBER.match(scanner.shape, start)) and whole.end() > scanner.previous_end:
        raise Place(scanner.line, start, whole.end()).error(
            "this looks like a number, with no species after it. If it is a name, put it in double quotes."
        )
    if scanner.accept("/"):
        below = scanner.number(_COEFFICIENT)
        if not below:
            raise scanner.since(start).error("a fraction needs a number other than 0 below, as in '1/2 O2'.")
        count /= below
    if not 0 < count <= limits.COEFFICIENT:
        raise scanner.since(start).error(
            f"a coefficient must be above 0 and at most {limits.COEFFICIENT}. For a source or a sink, 0 stands alone."
        )
    scanner.take(_TIMES)
    return count


def _clause(scanner: Scanner, chain: Chain) -> None:
    start = scanner.position
    follows_rate = chain.rate is not None
    if scanner.take(_RATE):
        chain.rate = parse_formula(scanner)
    elif scanner.take(_ORDER):
        species = parse_species(scanner)
        scanner.mentions.append(Mention("concentration", species.name, species.place))
        if scanner.next_character == "~":
            raise scanner.here().error(
                "to fit an order, name it, as in 'order A = n', and write 'n ~ 1' on its own line."
            )
        scanner.expect("=", "and the order")
        chain.orders.append((species, parse_formula(scanner)))
    else:
        if scanner.take(_EQUILIBRIUM):
            chain.marked.append(len(chain.constants))
        chain.constants.append(parse_formula(scanner))
        if scanner.next_character in ("=", "~"):
            raise scanner.here().error(
                "after the colon come constants, 'order A = ...' or 'rate = ...'. Give a value on a line of its own."
            )
    if follows_rate or (chain.rate and (chain.constants or chain.orders)):
        raise scanner.since(start).error("'rate =' is the whole rate law. It takes no constant or order beside it.")
