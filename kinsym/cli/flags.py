"""Flags made from the fields of Options, so that an option has one name and one description."""

from __future__ import annotations

from dataclasses import fields

import click

from kinsym.options import Options


def option_flags(*names: str) -> list[click.Parameter]:
    """For these options, or for all. The text is passed on as typed; a flag that is not given is None."""
    flags: list[click.Parameter] = []
    for option in fields(Options):
        about, flag = option.metadata, "--" + option.name.replace("_", "-")
        if about["python_only"] or (names and option.name not in names):
            continue
        if about["switch"]:
            flags.append(click.Option([f"{flag}/--no-{flag[2:]}"], default=None, help=about["help"]))
        else:
            choices = f" One of: {', '.join(about['choices'])}." if about["choices"] else ""
            flags.append(
                click.Option([flag], multiple=True, callback=_joined, metavar="VALUE", help=about["help"] + choices)
            )
    return flags


def _joined(context: click.Context, flag: click.Parameter, values: tuple[str, ...]) -> str | None:
    """`--dark A --dark B` is `--dark A,B`."""
    return ",".join(values) if values else None
