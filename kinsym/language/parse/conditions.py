"""Conditions, by recursive descent.

either     = both {"or" both}
both       = negation {"and" negation}
negation   = "not" negation | "(" either ")" | comparison
comparison = formula sign formula {sign formula}
"""

from __future__ import annotations

import re
from collections.abc import Callable

from kinsym.language import limits
from kinsym.language.formula import Call, Formula
from kinsym.language.parse.formulas import TOO_DEEP, Written, parse_formula
from kinsym.language.parse.scanner import Scanner

_SIGN = re.compile(r"[<>]=?|[≤≥⩽⩾]")
_PLAIN_SIGNS = {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">="}
_NOT = re.compile(r"not(?=[ (\[])(?! *[*/^<>≤≥])")


def parse_condition(scanner: Scanner) -> Written:
    start = scanner.position
    first = len(scanner.mentions)
    condition = _either(scanner, 0)
    return Written(condition, scanner.since(start), scanner.mentions[first:])


def _either(scanner: Scanner, depth: int) -> Formula:
    def both() -> Formula:
        return _joined(scanner, "and", lambda: _negation(scanner, depth + 1))

    return _joined(scanner, "or", both)


def _joined(scanner: Scanner, word: str, parse: Callable[[], Formula]) -> Formula:
    parts = [parse()]
    while scanner.accept_word(word):
        parts.append(parse())
    return parts[0] if len(parts) == 1 else Call(word, tuple(parts))


def _negation(scanner: Scanner, depth: int) -> Formula:
    if depth > limits.DEPTH // 2:  # each level of brackets is an `or` of `and`s
        raise scanner.here().error(TOO_DEEP)
    if scanner.take(_NOT):
        return Call("not", (_negation(scanner, depth + 1),))
    if not _opens_a_condition(scanner):
        return _comparison(scanner)
    scanner.accept("(")
    condition = _either(scanner, depth)
    scanner.expect(")", "or 'and' or 'or'")
    return condition


def _opens_a_condition(scanner: Scanner) -> bool:
    """As the bracket does in `(a < b) or ...`, and not in `(a + b) < c`."""
    start = scanner.position
    return scanner.next_character == "(" and bool(_SIGN.search(scanner.shape, start, scanner.closing_bracket(start)))


def _comparison(scanner: Scanner) -> Formula:
    left = parse_formula(scanner).formula
    comparisons = []
    while sign := scanner.take(_SIGN):
        right = parse_formula(scanner).formula
        comparisons.append(Call(_PLAIN_SIGNS.get(sign, sign), (left, right)))
        left = right
    if not comparisons:
        advice = "A value is never exactly equal to another: say from which side it comes."
        raise scanner.expected("<, <=, > or >=", advice if scanner.next_character in ("=", "!", "≠") else "")
    return comparisons[0] if len(comparisons) == 1 else Call("and", tuple(comparisons))
