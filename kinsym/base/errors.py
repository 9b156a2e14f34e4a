"""What kinsym raises on bad input. A message gives the place, the cause and the remedy."""

from typing import Any, NamedTuple, Self


class Choice(NamedTuple):
    """One way to mend an error, for a page to offer as a button."""

    label: str
    option: str
    value: Any = None  # None leaves the option out
    is_example: bool = False  # the user must type the value, which this only illustrates


class KinsymError(Exception):
    """Something that the user can mend."""

    choices: tuple[Choice, ...] = ()

    def offering(self, *choices: Choice) -> Self:
        self.choices = choices
        return self


class MechanismError(KinsymError):
    """A mechanism that cannot be read or makes no sense."""

    place: Any = None  # in the text, where there is one


class DataError(KinsymError):
    """Measurements that cannot be read, or do not go with the mechanism."""


class OptionError(KinsymError):
    """An option with an unknown name or an impossible value."""


class SolveError(KinsymError):
    """Rate equations that have no finite solution at the values given."""


class FitError(KinsymError):
    """A fit that cannot be attempted."""


def choices_of(error: BaseException) -> tuple[Choice, ...]:
    """Its own, or those of the error that it repeats with a place put before it."""
    if isinstance(error, KinsymError) and error.choices:
        return error.choices
    earlier = error.__context__
    return choices_of(earlier) if earlier is not None and str(earlier) in str(error) else ()


def without(option: str) -> Choice:
    return Choice(f"Do without {option}", option)
