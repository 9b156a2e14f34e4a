"""Flags made from the fields of Options, so that an option has one name and one description."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import click

from kinsym.base import option_values
from kinsym.base.options import Options
from kinsym.cli import wildcards
from kinsym.methods import METHODS

_HEADINGS = {
    "estimating": "Estimating",
    "weights": "Weights",
    "spectra": "Spectra",
    "methods": "For particular methods",
    "preparing": "Preparing the data",
    "reading": "Reading files",
    "runs": "Runs in one file",
    "running": "Running",
}
_PLACEHOLDERS = {
    **dict.fromkeys(("max_iterations", "starts", "seed", "samples", "passes", "smooth", "table", "workers"), "N"),
    "concentration_unit": "UNIT",
    **dict.fromkeys(("rtol", "path_length"), "NUMBER"),
    **dict.fromkeys(("wavelengths", "time_window", "exclude_wavelengths", "exclude_times", "background"), "FROM:TO"),
    **dict.fromkeys(("known", "absorptivities", "prior", "plate", "response"), "FILE"),
    "at": "TIME",
    "exclude_readings": "RUN:NAME@TIME",
    "vary": "NAME",
    "same_spectrum": "NAME=NAME",
    "artefact": "[N]",
    **dict.fromkeys(("weight", "time_weight"), "FROM:TO=NUMBER"),
    **{"set": "NAME=VALUE", "columns": "OLD=NEW", "dark": "NAMES", "scheduler": "ADDRESS", "time_unit": "UNIT"},
}
_LISTS = ("set", "noise", "sigma", "dark", "same_spectrum", "known", "absorptivities", "columns", "missing", "times")
_RANGES = ("exclude_wavelengths", "exclude_times", "exclude_readings", "weight", "time_weight")
_TERMS = re.compile(r"[\d.]+|true|false|yes|no|on|off", re.IGNORECASE)


class Flag(click.Option):
    def __init__(self, *arguments: Any, heading: str, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.heading = heading


class GroupedCommand(click.Command):
    """Lists its own options first, and then the flags under their headings."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """The number after --artefact may be left out, so a file that follows it is not that number."""
        following = [*args[1:], ""]
        bare = [
            each == "--artefact" and not _TERMS.fullmatch(after) for each, after in zip(args, following, strict=False)
        ]
        return super().parse_args(ctx, [each + "=true" * is_bare for each, is_bare in zip(args, bare, strict=True)])

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        options.sort(key=lambda each: isinstance(each, Flag))
        for heading, members in itertools.groupby(options, lambda each: getattr(each, "heading", "Options")):
            with formatter.section(heading):
                formatter.write_dl([record for each in members if (record := each.get_help_record(ctx))], col_max=26)


def option_flags(*names: str, heading: str | None = None) -> list[click.Parameter]:
    """For these options, or for all. The text is passed on as typed; a flag that is not given is None."""
    flags: list[click.Parameter] = []
    for option in fields(Options):
        about = option.metadata
        flag = "--" + option.name.replace("_", "-")
        if about["python_only"] or (names and option.name not in names):
            continue
        group = "runs" if option.name == "runs" else about["group"]  # the reader too is told of this one
        under = heading or _HEADINGS.get(group, group.capitalize())
        if about["switch"]:
            flags.append(Flag([f"{flag}/--no-{flag[2:]}"], default=None, help=about["help"], heading=under))
            continue
        words = METHODS if option.name == "method" else about["choices"]
        choices = f" One of: {', '.join(words)}." if words else ""
        default = f" [default: {option.default}]" if option.default or option.default == 0 else ""
        settings: dict[str, Any] = {"multiple": True, "callback": joined} if option.name in _LISTS + _RANGES else {}
        if option.name == "prior":
            settings["callback"] = wildcards.one_file
        if option.name == "artefact":
            settings |= {"is_flag": False, "flag_value": "true"}
        placeholder = _PLACEHOLDERS.get(option.name, "VALUE")
        text = about["help"] + choices + default
        flags.append(Flag([flag], metavar=placeholder, help=text, heading=under, **settings))
    return flags


def joined(context: click.Context, flag: click.Parameter, values: Sequence[str]) -> str | None:
    """`--dark A --dark B` is `--dark A,B`."""
    return ",".join(values) if values else None


def listed(context: click.Context, flag: click.Parameter, values: Sequence[str]) -> tuple[str, ...]:
    return option_values.names(",".join(values))


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


fit_names = click.option(
    "--fit",
    "fitted",
    multiple=True,
    callback=listed,
    metavar="NAMES",
    help="Fit these fixed values too, starting where they are: k1,[A]0. An SBML model needs it.",
)
