"""The line that gives the instrument's response.

response = ("gaussian(" formula "," formula ")" | "measured(" column ["," formula] ")") ["," repeat]
repeat   = "period" formula | "backsweep" formula
"""

from __future__ import annotations

from kinsym.language.parse.formulas import parse_formula
from kinsym.language.parse.scanner import NAME, Scanner
from kinsym.language.parse.statements import ResponseLine

_EXAMPLE = "as in 'response gaussian(centre, width)' or 'response measured(irf, shift)'"


def parse_response(scanner: Scanner) -> ResponseLine:
    line = ResponseLine(scanner.here())
    scanner.knows_wavelength = True
    if scanner.accept_word("gaussian") or scanner.accept_word("Gaussian"):
        scanner.expect("(", _EXAMPLE)
        line.centre = parse_formula(scanner)
        scanner.expect(",", f"and the width, {_EXAMPLE}")
        line.width = parse_formula(scanner)
    elif scanner.accept_word("measured"):
        scanner.expect("(", _EXAMPLE)
        line.column = scanner.quoted() or scanner.take(NAME)
        if line.column is None:
            raise scanner.expected("the heading of a column", "An unusual one goes in double quotes.")
        if scanner.accept(","):
            line.centre = parse_formula(scanner)
    else:
        raise scanner.expected(f"'gaussian' or 'measured', {_EXAMPLE}")
    scanner.expect(")", _EXAMPLE)
    while not scanner.rest[1:2].isdigit() and scanner.accept(","):
        _repeat(scanner, line)
    return line


def _repeat(scanner: Scanner, line: ResponseLine) -> None:
    place = scanner.here()
    if line.period or line.backsweep:
        raise place.error("give one 'period ...' or 'backsweep ...'. A backsweep includes what earlier pulses leave.")
    if scanner.accept_word("period"):
        line.period = parse_formula(scanner)
    elif scanner.accept_word("backsweep"):
        if line.column is not None:
            raise place.error("a backsweep needs a Gaussian response. For earlier pulses, write 'period ...'.")
        line.backsweep = parse_formula(scanner)
    else:
        raise scanner.expected("one 'period ...' or 'backsweep ...'")
