"""Which columns of a table are runs, and what each of them measures."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from kinsym.base.errors import Choice, DataError, OptionError
from kinsym.base.text import did_you_mean, listed
from kinsym.data import headings
from kinsym.data.experiment import Vocabulary
from kinsym.data.match import Input, Rows
from kinsym.data.match.columns import Match, Roles, assign_roles, look_up, response_among
from kinsym.data.runs import summaries
from kinsym.data.runs.amounts import amounts_in
from kinsym.data.runs.statements import BLANK, Description, Statement, named_blank
from kinsym.data.units import is_unit
from kinsym.data.wells import Well, is_temperature, well_in

_ENDS_IN_INTEGER = re.compile(r"(?<![\d.])\d+$")


@dataclass
class Column:
    position: int
    heading: str
    well: Well | None
    deviations: int | None = None  # the position of their column
    description: Description = field(default_factory=Description)
    count: int = 0  # from 1, where several have the same name
    words: str = ""  # of the heading, those that describe the run
    over: list[Statement] = field(default_factory=list)  # what the data say of it elsewhere
    rest: str | None = None  # the words beside an amount in the heading, or those beside 'blank'
    rows: Rows | None = None  # where wells share their columns

    def __post_init__(self) -> None:
        self.words = self.words or self.heading

    @property
    def name(self) -> str:
        return str(self.well or self.heading) + f" #{self.count}" * bool(self.count)


def run_columns(source: Input, vocabulary: Vocabulary) -> tuple[list[Column], Roles]:
    """The columns that are runs, and the roles of those that hold conditions for them all."""
    data = source.data
    unit = data._origin.axis_unit or ""
    texts = [each if isinstance(each, str) else f"{each:.12g} {unit}".rstrip() for each in data._channels]
    wells = [well_in(text) for text in texts]
    # On a plate, A1 is a well even if the mechanism has an amplitude A1.
    on_plate = source.options.plate is not None or sum(map(bool, wells)) > max(1, len(texts) / 3)
    columns: list[Column] = []
    deviations: list[Column] = []
    means: list[Column] = []
    conditions = []
    response = response_among(dict(enumerate(texts)), vocabulary)
    for position, (heading, well) in enumerate(zip(texts, wells, strict=True)):
        if any(match.column == position for match in response):
            continue
        well = well if on_plate else None
        text = _as_first_written(heading, source)
        named = None if well else look_up(text, vocabulary)
        column = Column(position, heading, well[0] if well else None, words=text)
        mean = None if named else summaries.mean_of(text)
        if not named and headings.deviation_of(text) is not None:
            deviations.append(column)
        elif named and named[0] in vocabulary.settable and not amounts_in(text, False):
            conditions.append(Match(position, *named))
        elif not well and not named and is_temperature(text) and not amounts_in(text, False) and "=" not in text:
            _pass_over_temperature(source, text, vocabulary)
        elif on_plate and not well and not _is_blank(mean or text):
            source.unused.append((heading, " It is no well."))
        elif not well and not named and summaries.is_no_reading(text):
            source.unused.append((heading, " It does not look like a run."))
        else:
            (columns if mean is None else means).append(column)
    columns += _means_that_are_runs(means, columns, source)
    columns += _attach_deviations(deviations, columns, on_plate, source)
    columns.sort(key=lambda column: column.position)
    if not columns:
        kind = "is headed as a well, such as A1" if on_plate else "holds a run"
        raise source.error(f"no column {kind}. The data have {listed([repr(text) for text in texts])}.")
    names = Counter(column.name for column in columns)
    seen = Counter[str]()
    for column in (each for each in columns if names[each.name] > 1):
        seen[column.name] += 1
        column.count = seen[column.name]
    return columns, Roles(conditions=conditions, logged=response)


def _as_first_written(heading: str, source: Input) -> str:
    """Without the count that pandas gives a repeated heading, unless that may as well be a decimal."""
    first = source.data._origin.repeats.get(heading)
    return heading if first is None or _ENDS_IN_INTEGER.search(first) else first


def _is_blank(words: str) -> bool:
    return bool(BLANK.fullmatch(words)) or named_blank(words) is not None


def _means_that_are_runs(means: list[Column], others: list[Column], source: Input) -> list[Column]:
    kept = []
    for mean in means:
        stem = summaries.mean_of(mean.words) or ""
        alike = [each.words for each in others if _is_blank(each.words) == _is_blank(stem)]
        if summaries.repeats_others(mean.words, alike):
            source.unused.append((mean.heading, " It looks like the mean of other runs."))
        else:
            mean.words = stem or mean.words
            kept.append(mean)
    return kept


def _attach_deviations(deviations: list[Column], columns: list[Column], on_plate: bool, source: Input) -> list[Column]:
    """Give each to its run. Returns those that are runs after all."""
    standards = []
    for column in deviations:
        name = headings.deviation_of(column.words)
        free = sorted((each for each in columns if each.deviations is None), key=lambda each: each.position)
        before = [each for each in free if each.position == column.position - 1]
        owners = [each for each in before + free if name in (each.heading, each.name, each.words)] if name else before
        if owners:
            owners[0].deviations = column.position
        elif (
            summaries.may_be_standard(column.words)
            and (column.well or not on_plate)
            and not _is_after_mean(column, source)
        ):
            standards.append(column)
        else:
            source.unused.append((column.heading, " It looks like deviations, but of no column that is fitted."))
    return standards


def _is_after_mean(column: Column, source: Input) -> bool:
    return bool(column.position) and summaries.mean_of(str(source.data._channels[column.position - 1])) is not None


def _pass_over_temperature(source: Input, heading: str, vocabulary: Vocabulary) -> None:
    if vocabulary.kelvins:
        source.unused.append((heading, f" It looks like a temperature, but does not set {vocabulary.kelvins[0]}."))
    else:
        source.note(f"Column '{heading}' is a temperature, not a run.")


def check_text_columns(source: Input, is_left_out: Callable[[Well], bool]) -> None:
    """A well that is all text, as one that overflowed is, must not vanish from the fit."""
    for heading, reason in source.data._origin.text_columns.items():
        well = well_in(heading)
        if (well and not is_left_out(well[0])) or (not well and amounts_in(heading, False)):
            raise DataError(reason)
        if not well:
            source.unused.append((heading, " It holds text or remarks."))


def signal_of(column: Column, block: str, source: Input, vocabulary: Vocabulary) -> Match:
    """By the column's heading, the label of its block, the option, or else the only thing that could be meant."""
    unit = source.data._origin.units.get(str(source.data._channels[column.position]))
    stated = headings.name_and_unit(column.heading)[1]
    unit = stated if stated and is_unit(stated) and not amounts_in(column.heading, False) else unit
    asked = source.options.measured
    for heading in ([] if column.well else [column.heading]) + [block] * bool(block):
        if signals := assign_roles((heading,), vocabulary).signals:
            return Match(column.position, signals[0].name, signals[0].unit or unit)
    if asked is None:
        return Match(column.position, _only_signal(source, vocabulary), unit)
    source.used.add("measured")
    found = look_up(asked, vocabulary)
    if not found or found[0] not in vocabulary.signals:
        hint = did_you_mean(asked, vocabulary.signals) or f" It has {listed(vocabulary.signals, 12)}."
        raise OptionError(f"measured names '{asked}', but the mechanism has no such species or observable.{hint}")
    return Match(column.position, found[0], unit or found[1])


def _only_signal(source: Input, vocabulary: Vocabulary) -> str:
    candidates = vocabulary.observables or vocabulary.species
    if len(candidates) != 1:
        formula = " If the readings only follow it, say how in the mechanism, as in 'observe y = offset + e*[{}]'."
        example = (candidates or ("P",))[-1]
        raise source.error(
            f"each column is a run, but of what? The mechanism has {listed(candidates, 12)}. Name one with the option "
            f"measured, as in '{example}'.{'' if vocabulary.observables else formula.format(example)}"
        ).offering(*(Choice(f"It is {name}", "measured", name) for name in candidates[:8]))
    return candidates[0]
