"""The Result of a fit, whatever the method."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

from kinsym.arrays import Floats
from kinsym.assess.fit import Fit
from kinsym.estimate.outcome import Finding


class ByName(dict[str, Any]):
    """Lists the fitted parameters. Fixed and derived quantities can be looked up too."""

    def __init__(self, fitted: Any, others: Callable[[], dict[str, Any]]) -> None:
        super().__init__(fitted)
        self._others = others

    def __missing__(self, name: str) -> Any:
        return self._others()[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class Result:
    """Made by `kinsym.fit`. Errors, findings and spectra are worked out when they are first read."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @property
    def converged(self) -> bool:
        return self._fit.estimate.converged

    @property
    def ssq(self) -> float:
        return self._fit.ssq

    @property
    def dof(self) -> int:
        return self._fit.dof

    @property
    def values(self) -> dict[str, float]:
        fit = self._fit
        return ByName(
            zip(fit.names, fit.values.tolist(), strict=True),
            lambda: fit.fixed | {name: each.value for name, each in fit.derived.items()},
        )

    @property
    def errors(self) -> dict[str, float | None]:
        fit = self._fit
        return ByName(
            zip(fit.names, map(_known, fit.errors.tolist()), strict=True),
            lambda: dict.fromkeys(fit.fixed) | {name: _known(each.error) for name, each in fit.derived.items()},
        )

    @cached_property
    def findings(self) -> list[Finding]:
        from kinsym.assess.findings import findings_of

        return findings_of(self._fit)

    @cached_property
    def _intervals(self) -> Floats:
        from kinsym.assess.intervals import intervals_of

        return intervals_of(self._fit)

    def to_dict(self) -> dict[str, Any]:
        from kinsym.report.record import record_of

        return record_of(self._fit, self._intervals, self.findings)

    def __str__(self) -> str:
        from kinsym.report.text import result_text

        return result_text(self.to_dict())


def _known(number: float) -> float | None:
    return number if number - number == 0 else None
