"""kinsym fit"""

from __future__ import annotations

import json
import sys
from typing import Any

import click

import kinsym
from kinsym.cli.flags import option_flags


@click.command(params=option_flags())
@click.argument("mechanism")
@click.argument("data", nargs=-1, required=True)
@click.option("--json", "json_path", metavar="FILE")
def fit(mechanism: str, data: tuple[str, ...], json_path: str | None, **options: Any) -> None:
    """Fit MECHANISM to DATA."""
    given = {name: value for name, value in options.items() if value is not None}
    result = kinsym.fit(kinsym.load(mechanism), list(data), **given)
    click.echo(json.dumps(result.to_dict()) if json_path == "-" else str(result))
    sys.exit(0 if result.converged else 1)
