"""The files that commands write. They are checked before the work, which may be long."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from kinsym.base.errors import KinsymError, OptionError
from kinsym.base.output import check_destination, write_atomically
from kinsym.base.text import listed
from kinsym.cli.streams import STANDARD_OUTPUT, check_output, complain, deliver, say
from kinsym.data import gather
from kinsym.exchange.petab import is_problem
from kinsym.model import Model, check_saving
from kinsym.report.saved import json_text
from kinsym.result import Result

if TYPE_CHECKING:
    from kinsym.report.answer import Answer

PICTURES = ("png", "svg", "pdf", "jpg", "jpeg", "eps", "tif", "tiff")
DATA_ENDINGS = (".toml", ".csv", ".tsv", ".xlsx", ".xls")
Writer = Callable[[], object]


@dataclass
class Outputs:
    report: str | None
    plot: str | None
    csv: str | None
    export: str | None

    def paths(self) -> dict[str, str]:
        return {each.name: path for each in fields(self) if (path := getattr(self, each.name)) is not None}

    def labelled(self, label: str) -> Outputs:
        """For one of several data sets: fit.html becomes fit-run1.html, and a folder gets a folder in it."""
        named = {kind: f"-{label}".join(os.path.splitext(path)) for kind, path in self.paths().items()}
        folder = self.csv and os.path.join(self.csv, label)
        return Outputs(named.get("report"), named.get("plot"), folder, named.get("export"))

    def check(self, inputs: Sequence[str]) -> None:
        for kind, path in self.paths().items():
            if path == "-":
                raise OptionError(f"--{kind} takes the name of a {'folder' if kind == 'csv' else 'file'}, not '-'.")
            if kind == "csv":
                from kinsym.report.folder import check_folder

                check_folder(path, inputs)
            else:
                check_destination(path, inputs)
        check_not_data("--report", self.report)
        if self.plot is not None and ending_of(self.plot) not in PICTURES:
            raise OptionError(f"Cannot write {self.plot}: a plot's name must end in .png, .svg or .pdf.")
        if is_problem(self.export):
            from kinsym.exchange.sbml.document import library

            library()
        elif self.export is not None:
            check_saving(self.export)

    def writers(self, result: Result, inputs: Sequence[str]) -> list[Writer]:
        ways: dict[str, Callable[[str], object]] = {
            "csv": result.to_csv,
            "plot": partial(_plot, result, inputs),
            "report": result.report,
            "export": result.to_petab if is_problem(self.export) else partial(_export, result),
        }
        paths = self.paths()
        return [partial(write, paths[kind]) for kind, write in ways.items() if kind in paths]


@dataclass
class AnswerOutputs:
    """What the flags of `answer_flags` ask for."""

    json: str | None
    report: str | None
    plot: str | None

    @classmethod
    def taken_from(cls, flags: dict[str, Any]) -> AnswerOutputs:
        return cls(flags.pop("json_path"), flags.pop("report"), flags.pop("plot"))

    def paths(self) -> list[str]:
        json = None if self.json in STANDARD_OUTPUT else self.json
        return [path for path in (json, self.report, self.plot) if path is not None]

    def check(self, inputs: Sequence[str]) -> None:
        check_output(self.json, inputs)
        check_not_data("--json", self.json)
        check_distinct(self.paths())
        Outputs(self.report, self.plot, None, None).check(inputs)

    def writers(self, answer: Answer, inputs: Sequence[str]) -> list[Writer]:
        """The words are printed, unless the JSON is."""
        self.check([*inputs, *answer._inputs])  # a study's files are known only now
        writers: list[Writer] = [] if self.json in STANDARD_OUTPUT else [partial(say, str(answer))]
        if self.json is not None:
            writers.append(partial(deliver, json_text(answer.to_dict()), self.json, inputs))
        if (plot := self.plot) is not None:
            writers.append(lambda: write_atomically(plot, answer._picture(ending_of(plot)), inputs))
        if self.report is not None:
            writers.append(partial(answer.report, self.report))
        return writers


def answer_flags(command: Callable[..., int]) -> Callable[..., int]:
    """--json, --report and --plot, as `kinsym fit` spells them."""
    for flag in (
        click.option("--plot", metavar="FILE.png", help="Save the plots, as .png, .svg or .pdf."),
        click.option("--report", metavar="FILE.html", help="Write a page with the answer and its plots."),
        click.option("--json", "json_path", metavar="FILE", help="Save the answer as JSON. With '-', print only that."),
    ):
        command = flag(command)
    return command


def write_all(writers: Sequence[Writer]) -> None:
    """An output that fails, as one does that was opened in Excel during the fit, does not cost the others."""
    failures = []
    for write in writers:
        try:
            write()
        except KinsymError as error:
            failures.append(str(error))
    if failures:
        raise OptionError("\n".join(dict.fromkeys(failures)))


def _plot(result: Result, inputs: Sequence[str], path: str) -> None:
    from kinsym.report.plots import overview_picture

    write_atomically(path, overview_picture(result._view, ending_of(path)), inputs)


def _export(result: Result, path: str) -> None:
    """Where the experiments differ in some value, only .kin can leave it open: the others get a file for each."""
    model = result.model
    if ending_of(path) == "kin" or not model.parameters:
        model.save(path)
        return
    names = [run["name"] for run in result._view.experiments]
    paths = [f"-{label}".join(os.path.splitext(path)) for label in labels_for(names)]
    for name, own in zip(names, paths, strict=True):
        result.model_of(name).save(own)
    complain(f"The experiments differ in {listed(model.parameters, 4)}, so each has a file: {listed(paths, 4)}.")


def labels_for(names: Sequence[str]) -> list[str]:
    """Distinct, and safe in a file's name."""
    stems = ["".join(each if each.isalnum() or each in "-_" else "_" for each in name)[:80] for name in names]
    distinct = all(stems) and len({stem.casefold() for stem in stems}) == len(stems)
    return stems if distinct else [f"{position}-{stem}" for position, stem in enumerate(stems, 1)]


def check_not_data(flag: str, path: str | None) -> None:
    """`--json run1.csv run2.csv`, with the output's name forgotten, must not cost the first file."""
    if path is not None and path.lower().endswith((".kin", *DATA_ENDINGS)) and os.path.exists(path):
        raise OptionError(f"Cannot write {path}: it looks like an input. {flag} takes the name of the file to write.")


def check_distinct(paths: Sequence[str]) -> None:
    # To Windows, Fit.html and fit.html are one file.
    null, *places = (os.path.normcase(os.path.realpath(os.path.expanduser(path))) for path in (os.devnull, *paths))
    for path, place in zip(paths, places, strict=True):
        if places.count(place) > 1 and place != null:
            raise OptionError(f"Cannot write {path}: two outputs have that name. Give each its own.")


def inputs_of(model: Model, datasets: Sequence[Any], options: dict[str, Any], outputs: Sequence[str]) -> list[str]:
    """The files that a fit reads. Those that a study names are looked up only if an output would replace something."""
    found = [model._mechanism.source, *filter(None, [options.get("prior"), options.get("plate")])]
    replacing = any(os.path.exists(os.path.expanduser(path)) for path in outputs)
    for data in datasets:
        found += [data] if isinstance(data, str) else data
        if replacing:
            try:
                study, resolved = gather(data, model._vocabulary, options, apart=True)
            except KinsymError:
                continue  # the fit will say so
            found += [*study.paths, *([resolved.prior] if isinstance(resolved.prior, str | os.PathLike) else [])]
    return list(map(os.fspath, found))


def ending_of(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()
