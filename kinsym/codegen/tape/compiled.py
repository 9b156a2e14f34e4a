"""The evaluator of tapes. It is called as a generated kernel is, with the tape as one more argument."""

from __future__ import annotations

from kinsym.codegen.speciation.calls import curve, equilibrate
from kinsym.codegen.tape import CALL, EQUILIBRATE, GATE, MINUS, NEGATIVE, OVER, PLUS, READ, STORE, TIMES, WORDS, Tape
from kinsym.native.dialect import call, compiled, from_index
from kinsym.native.struct import Indices, Vector


@compiled
def _multiply(tape: Tape, arguments: Vector, values: Vector, partials: Vector) -> None:
    """`kinsym.codegen.source` has the same loops."""
    words = tape.pairs.words
    at = 0
    while at < tape.pairs.size:
        a = arguments[words[at + 2]]
        b = arguments[words[at + 3]]
        entry = words[at + 1]
        values[words[at]] = a * b
        partials[entry] = b
        partials[entry + 1] = a
        at += 4
    words = tape.triples.words
    at = 0
    while at < tape.triples.size:
        a = arguments[words[at + 2]]
        b = arguments[words[at + 3]]
        c = arguments[words[at + 4]]
        entry = words[at + 1]
        values[words[at]] = a * b * c
        partials[entry] = b * c
        partials[entry + 1] = a * c
        partials[entry + 2] = a * b
        at += 5
    words = tape.squares.words
    at = 0
    while at < tape.squares.size:
        a = arguments[words[at + 2]]
        b = arguments[words[at + 3]]
        entry = words[at + 1]
        values[words[at]] = a * (b * b)
        partials[entry] = b * b
        partials[entry + 1] = a * (2.0 * b)
        at += 4


@compiled
def _operate(tape: Tape, scratch: Vector) -> None:
    registers = tape.registers
    words = tape.operations.words
    size = tape.operations.size
    result = tape.first_result
    at = 0
    while at < size:
        code = words[at]
        a = words[at + 1]
        b = words[at + 2]
        if code == TIMES:
            registers[result] = registers[a] * registers[b]
        elif code == PLUS:
            registers[result] = registers[a] + registers[b]
        elif code == MINUS:
            registers[result] = registers[a] - registers[b]
        elif code == OVER:
            registers[result] = registers[a] / registers[b]
        elif code == NEGATIVE:
            registers[result] = -registers[a]
        elif code == GATE:
            registers[result] = registers[b] if registers[a] > 0.0 else 0.0
        elif code >= CALL:
            call(code, registers[a], registers[b], registers[words[at + 3]], from_index(registers, result), scratch)
        elif code == STORE:
            scratch[b] = registers[a]
        elif code == READ:
            registers[result] = scratch[a]
        elif code == EQUILIBRATE:
            equilibrate(scratch, a)
        else:
            curve(scratch, a, b, words[at + 3])
        result += 1
        at += WORDS


@compiled
def _store(words: Indices, size: int, registers: Vector, target: Vector) -> None:
    at = 0
    while at < size:
        target[words[at]] = registers[words[at + 1]]
        at += 2


def evaluate(arguments: Vector, values: Vector, partials: Vector, scratch: Vector, tape: Tape) -> int:
    tape.calls += 1
    _multiply(tape, arguments, values, partials)
    at = 0
    while at < tape.loads.size:
        tape.registers[at] = arguments[tape.loads.words[at]]
        at += 1
    _operate(tape, scratch)
    _store(tape.values.words, tape.values.size, tape.registers, values)
    _store(tape.partials.words, tape.partials.size, tape.registers, partials)
    return 0
