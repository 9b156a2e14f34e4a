"""Conditions that are written above a table, such as 'T = 298', or in the label of a block or a sheet.

Such lines are often only remarks, or the results of someone's own fit. So they never fix a constant that is being
fitted, and replace a value that the mechanism states only where the options ask for runs.
"""

from __future__ import annotations

from collections.abc import Iterator

from kinsym.data import headings
from kinsym.data.experiment import Vocabulary
from kinsym.data.match import Input, Run
from kinsym.data.runs.amounts import Amount, amount_of
from kinsym.data.runs.mentions import mentioned_in
from kinsym.data.runs.statements import amount_for, condition_named, is_concentration, pairs_in
from kinsym.data.units import is_unit

_MOST_LINES = 500


def apply_preamble(runs: list[Run], source: Input, vocabulary: Vocabulary) -> None:
    """A column, a map and the option `set` all come first."""
    origin = source.data._origin
    lines = origin.preamble[:_MOST_LINES] + ([] if source.by_column else _over_every_column(runs[0], vocabulary))
    lines += lone_values(source, vocabulary)
    _doubt_unread(set.intersection(*(set(run.experiment.given) for run in runs)), source, vocabulary)
    for_all = _stated([*lines, [origin.sheet or ""]], vocabulary)
    for block in dict.fromkeys(run.block for run in runs):
        for name, amounts in (for_all | _stated([[block]], vocabulary)).items():
            lacking = [run for run in runs if run.block == block and name not in run.experiment.given]
            if lacking and _is_taken(name, amounts, source, vocabulary):
                for run in lacking:
                    run.experiment.conditions[name] = amounts[0].value
                    run.condition_units[name] = amounts[0].unit


def lone_values(source: Input, vocabulary: Vocabulary) -> list[list[str]]:
    """Lines such as 'E0 (uM), 0.002' and 'E0, 2, nM', whose cells only happen to stand over the first headings."""
    above = source.data._origin.above
    lines = []
    for label, cell in above[0] if len(above) > 1 else ():
        others = [(at, each) for at, said in enumerate(above[1:]) for own, each in said if own == label]
        is_alone = all(at == 0 and is_unit(each) and not amount_of(each) for at, each in others)
        if is_alone and ("=" in cell or (condition_named(label, vocabulary) and amount_of(cell))):
            lines.append([label, cell, *(each for _, each in others)])
    return lines


def _doubt_unread(given: set[str], source: Input, vocabulary: Vocabulary) -> None:
    """'E0 = 200 nM (stock)' may not be the value in the run, so it is neither taken nor passed over."""
    origin = source.data._origin
    by_column = {
        label for said in origin.above for label, cell in said if amount_of(cell) and condition_named(label, vocabulary)
    }
    for line in origin.preamble[:_MOST_LINES]:
        cells = [cell[:200] for cell in line if cell]
        if not cells or cells[0] in by_column:
            continue
        text = " ".join(cells)
        read = _stated([line], vocabulary)
        for name in dict.fromkeys(mentioned_in(text, vocabulary)):
            if name not in read and name not in given:
                source.doubts.append(
                    f"{origin.name} has '{text[:80]}' above its table, which is not used, as it is not plainly one "
                    f"value of {name}. If it is meant, leave only '{name} =', the number and its unit, or use set."
                )


def _is_taken(name: str, amounts: list[Amount], source: Input, vocabulary: Vocabulary) -> bool:
    values = vocabulary.values
    amount = amounts[0]
    fixed = dict(values.fixed).get(name)
    is_condition = is_concentration(name) or name in (*vocabulary.kelvins, "T", "pH")
    if fixed is None and (name in values.fitted or not is_condition):
        source.doubts.append(
            f"{source.data._origin.name} states {name} = {amount} above its table, but {name} is fitted. "
            "If it is known, give it with set."
        )
        return False
    if fixed is not None and source.options.runs is None and source.options.plate is None:
        own = Amount(fixed, dict(values.units).get(name))
        if not all(each.equals(own) for each in amounts):
            source.doubts.append(
                f"{source.data._origin.name} states {name} = {amount} above its table, but the mechanism's {own} "
                "is used. If they differ, give the right value with set."
            )
        return False
    if other := next((each for each in amounts if not each.equals(amount)), None):
        raise source.error(f"above the table, {name} is both {amount} and {other}. Keep one, or give it with set.")
    source.note(f"{name} = {amount} is taken from above the table.")
    return True


def _stated(lines: list[list[str]], vocabulary: Vocabulary) -> dict[str, list[Amount]]:
    found: dict[str, list[Amount]] = {}
    for label, cell in (pair for line in lines for pair in _pairs([each[:200] for each in line if each])):
        if (named := condition_named(label, vocabulary)) and (amount := amount_for(named, cell)):
            # 'A: 3' and 'Temperature 25' are too slight a sign of [A]0 and of kelvins.
            exact = headings.name_and_unit(label.strip(" #:="))[0] == named[0] or "[" in label
            if exact or amount.unit:
                found.setdefault(named[0], []).append(amount)
    return found


def _pairs(cells: list[str]) -> Iterator[tuple[str, str]]:
    """Within a cell, or in neighbours: a name, a number and perhaps a unit."""
    cells = [cell for cell in cells if cell != "="]
    for at, cell in enumerate(cells):
        after = cells[at + 1 : at + 3]
        pairs = [pair for pair in pairs_in(cell) if pair[1]]
        if not pairs and after:
            pairs = [(cell, after.pop(0))]
        if pairs and after and (amount := amount_of(pairs[-1][1])) and not amount.unit:
            if is_unit(after[0]) and not (after[1:] and amount_of(after[1])):
                pairs[-1] = pairs[-1][0], f"{pairs[-1][1]} {after[0]}"
            elif after[0][:1].isdigit():  # a row of numbers, or one that was cut at its decimal comma
                pairs.pop()
        yield from pairs


def _over_every_column(run: Run, vocabulary: Vocabulary) -> list[list[str]]:
    """Columns that are fitted as one run cannot have conditions of their own."""
    above = run.input.data._origin.above
    measured = [match.column for match in run.roles.signals] + [column for _, column in run.roles.spectral]
    lines = [[label, cell] for column in measured if above for label, cell in above[column]]
    for name, amounts in _stated(lines, vocabulary).items():
        if other := next((each for each in amounts if not each.equals(amounts[0])), None):
            raise run.input.error(
                f"{name} is {amounts[0]} over one column and {other} over another, so they are not one run. "
                "Give runs as 'columns'."
            )
    return lines
