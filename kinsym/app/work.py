"""What the user has set up: a mechanism's text and a study. It is never changed in place, so it can be gone back to."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from kinsym.app.allowed import FILE_OPTIONS, is_handed_over

MECHANISM = "mechanism.kin"
STUDY = "study.toml"
_ADDITIVE = ("set", "weight", "time_weight")  # an experiment's own join those for all

Settings = dict[str, Any]


@dataclass(frozen=True)
class Work:
    text: str = ""
    experiments: list[Settings] = field(default_factory=list)  # as a study has them, but `data` is always a list
    options: Settings = field(default_factory=dict)
    # The last fit's values in full, by quantity and then by parameter. The text has fewer digits and no local values.
    estimates: dict[str, dict[str, float]] = field(default_factory=dict)
    units: str = ""  # that those are in. In any others they do not hold

    @property
    def study(self) -> str:
        lines = list(_lines(self.options))
        for experiment in self.experiments:
            paths = experiment["data"]
            lines += ["", "[[experiment]]", *_lines(experiment | {"data": paths if len(paths) > 1 else paths[0]})]
        return "\n".join(lines).lstrip() + "\n"

    @property
    def files(self) -> list[str]:
        """All that the study names."""
        found = [path for experiment in self.experiments for path in experiment["data"]]
        for settings in (self.options, *self.experiments):
            for value in map(settings.get, FILE_OPTIONS):
                values = value.values() if isinstance(value, dict) else [value]
                found += filter(is_handed_over, values)
        return list(dict.fromkeys(found))

    @property
    def left_out(self) -> list[str]:
        return [each for part in (self.options, *self.experiments) for each in part.get("exclude_readings", ())]

    def with_option(self, name: str, value: Any, experiment: int | None = None) -> Work:
        """For all experiments, in place of their own, or for one. None leaves it out."""
        experiments = list(self.experiments)
        if experiment is not None:
            experiments[experiment] = _with(experiments[experiment], name, value)
            return replace(self, experiments=experiments)
        if name not in _ADDITIVE:
            experiments = [_with(each, name, None) for each in experiments]
        return replace(self, experiments=experiments, options=_with(self.options, name, value))

    def only(self, names: Collection[str]) -> Work:
        """With no other options than these."""
        parts = [
            {name: value for name, value in each.items() if name in names or name in ("data", "name")}
            for each in (self.options, *self.experiments)
        ]
        return replace(self, options=parts[0], experiments=parts[1:])


def _with(settings: Settings, name: str, value: Any) -> Settings:
    return {key: each for key, each in (settings | {name: value}).items() if each is not None}


def _lines(settings: Settings) -> Iterator[str]:
    return (f"{_key(name)} = {_toml(value)}" for name, value in settings.items())


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_lines(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
