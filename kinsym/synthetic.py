"""Trial data: what an instrument would record of a simulation."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kinsym import option_values
from kinsym.arrays import Floats
from kinsym.data import headings, read
from kinsym.data.measurements import Channel
from kinsym.errors import OptionError
from kinsym.option_values import did_you_mean
from kinsym.options import checked_options
from kinsym.report.tables import FORMULA_STARTS, Table, csv_text
from kinsym.solve.simulation import Simulation

_NOISE = "a standard deviation such as 0.01, a percentage such as 5%, or one of those for each column: A=0.01,B=5%"


class Simulated(NamedTuple):
    times: Floats
    channels: Sequence[Channel]
    values: Floats
    paths: list[str]  # the files that were read


def measure(run: Simulation, noise: Any, seed: Any, spectra: Any, only: Any) -> Simulated:
    columns = dict(zip(run.species, run.concentrations.T, strict=True)) | (run.observables if spectra is None else {})
    if only is not None:
        columns = {
            name: columns[_one_of(name, columns, "only")] for name in _checked("only", option_values.names, only)
        }
    if not columns:
        raise OptionError("There is nothing to record: no species is seen. Leave out only and spectra.")
    made = Simulated(run.times, list(columns), np.column_stack(list(columns.values())), [])
    if spectra is not None:
        wavelengths, pure, paths = _pure_spectra(spectra, run.species, list(columns))
        made = Simulated(run.times, wavelengths.tolist(), made.values @ pure, paths)
    generator = np.random.default_rng(checked_options({"seed": seed}).get("seed", 0))
    if noise is None:
        return made
    return made._replace(values=made.values + _deviations(noise, made) * generator.standard_normal(made.values.shape))


def simulated_csv(made: Simulated) -> str:
    names = [_heading(each) if isinstance(each, str) else each for each in made.channels]
    return csv_text(Table(["time", *names], np.column_stack([made.times, made.values]).tolist()))  # type: ignore[list-item]


def _heading(name: str) -> str:
    """In brackets, a name is read back as itself even if it looks like a time, a number or a spreadsheet's formula."""
    odd = headings.time_heading(name)[0] or headings.quantity(name) or headings.is_experiment(name)
    return f"[{name}]" if odd or headings.is_axis(name) or name.lstrip().startswith((*FORMULA_STARTS, "#")) else name


def _deviations(noise: Any, made: Simulated) -> Floats:
    if isinstance(noise, int | float | str) and str(noise) in ("0", "0.0"):
        return np.zeros(made.values.shape)
    sizes = _checked("noise", option_values.sigma, noise, _NOISE)
    if not isinstance(sizes, dict):
        return _deviation(sizes, made.values)
    deviations, names = np.zeros(made.values.shape), list(map(str, made.channels))
    for name, size in sizes.items():
        column = names.index(_one_of(str(name), names, "noise"))
        deviations[:, column] = _deviation(size, made.values[:, column])
    return deviations


def _deviation(size: Any, values: Floats) -> Floats:
    if isinstance(size, float):
        return np.full(values.shape, size)
    if isinstance(size, str) and size.endswith("%"):
        return float(size[:-1]) / 100 * np.abs(values)
    raise OptionError(f"noise must be {_NOISE}.")


def _pure_spectra(given: Any, species: list[str], seen: list[str]) -> tuple[Floats, Floats, list[str]]:
    """The wavelengths, the spectra of the seen species as rows, and the files that they came from."""
    is_file = isinstance(given, os.PathLike) or (isinstance(given, str) and not set(given) <= set("0123456789:,.eE+- "))
    if not (is_file or isinstance(given, Mapping) or hasattr(given, "columns")):
        wavelengths = np.unique(_checked("spectra", option_values.times, given))
        return wavelengths, _made_up_bands(wavelengths, len(seen)), []
    wavelengths, spectra, paths = _given_spectra(given)
    for name in spectra:
        _one_of(name, species, "spectra")
    return wavelengths, np.array([spectra.get(name, np.zeros(len(wavelengths))) for name in seen]), paths


def _given_spectra(given: Any) -> tuple[Floats, dict[str, Floats], list[str]]:
    data = read(given, time_column=1)
    return data.times, dict(zip(map(str, data.channels), data.values.T, strict=True)), data._origin.paths


def _made_up_bands(wavelengths: Floats, count: int) -> Floats:
    """Overlapping Gaussian bands of height 1, evenly spread in the order of the species."""
    if len(wavelengths) < 2:
        raise OptionError("spectra needs at least two wavelengths, such as 300:600:61.")
    spacing = np.ptp(wavelengths) / (count + 1)
    centres = wavelengths[0] + spacing * np.arange(1, count + 1)
    return np.exp(-0.5 * ((wavelengths - centres[:, None]) / (spacing / 2)) ** 2)


def _one_of(name: str, names: Any, option: str) -> str:
    if name not in names:
        raise OptionError(f"{option} names '{name}', which is not among what is recorded.{did_you_mean(name, names)}")
    return name


def _checked(option: str, convert: Any, value: Any, expected: str = "") -> Any:
    try:
        return convert(value)
    except option_values.Unacceptable as fault:
        raise OptionError(f"{option} must be {expected or fault}, not {value!r:.60}.") from None
