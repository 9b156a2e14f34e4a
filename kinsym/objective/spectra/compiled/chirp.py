"""The projector's design at one wavelength, under chirp. `kinsym.objective.spectra.pulse` sets it up."""

from __future__ import annotations

from kinsym.native.dialect import call, compiled
from kinsym.native.struct import LANES
from kinsym.native.vectors import add_scaled, set_zero
from kinsym.objective.compiled import predict
from kinsym.objective.spectra.pulse import ChirpedDesign, ChirpedPart
from kinsym.solve.structs import DONE


@compiled
def _fill_by_differences(part: ChirpedPart, wavelength: float) -> None:
    course = part.observation.course
    width = course.run.solver.width * LANES
    for lane in range(course.lanes + 1):
        moved = part.convolutions[lane]
        call(moved.at_wavelength, moved, wavelength)
        for row in range(2):
            unmoved = part.convolution.shape[row, 0] if lane else 0.0
            part.convolution.shape[row, lane] = moved.shape[row, 0] - unmoved
        for t in range(course.run.count):
            out = course.run.out[t]
            for signal in range(part.signals):
                unmoved = out[signal * width] if lane else 0.0
                out[signal * width + lane] = part.runs[lane].out[t, signal * LANES] - unmoved


def design_at(chirp: ChirpedDesign, w: int) -> int:
    for index in range(chirp.count):
        part = chirp.parts[index]
        if part.differenced:
            _fill_by_differences(part, chirp.wavelengths[w])
        else:
            call(part.convolution.at_wavelength, part.convolution, chirp.wavelengths[w])
        predict(part.observation)
    if w == 0:
        set_zero(chirp.mean, chirp.cells)
    add_scaled(1.0 / chirp.wavelength_count, chirp.design, chirp.mean, chirp.cells)
    return DONE
