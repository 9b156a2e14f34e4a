"""The projector's design at one wavelength, under chirp. `kinsym.objective.spectra.pulse` sets it up."""

from __future__ import annotations

from kinsym.native.dialect import call, compiled
from kinsym.native.struct import LANES, Vector
from kinsym.native.vectors import add_scaled, set_zero
from kinsym.objective.compiled import predict
from kinsym.objective.spectra.compiled.modal import applies, fill_columns, fill_derivatives, share_exponentials
from kinsym.objective.spectra.pulse import ChirpedDesign, ChirpedPart
from kinsym.solve.response.compiled.operator import set_wavelength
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


@compiled
def _fill(part: ChirpedPart, wavelength: float) -> None:
    observation = part.observation
    if part.may_be_modal:
        set_wavelength(part.convolution, wavelength)
    part.is_modal = applies(part)
    if part.is_modal:
        if not part.has_decays:
            share_exponentials(part)
        fill_columns(part)
        if observation.artefact:
            call(observation.artefact, observation)
        return
    if part.differenced:
        _fill_by_differences(part, wavelength)
    else:
        call(part.convolution.at_wavelength, part.convolution, wavelength)
    predict(observation)


def design_at(chirp: ChirpedDesign, w: int) -> int:
    """The wavelengths must come in their order, from the first."""
    if w == 0:
        set_zero(chirp.mean, chirp.cells)
    for index in range(chirp.count):
        if w == 0:
            chirp.parts[index].has_decays = 0
        _fill(chirp.parts[index], chirp.wavelengths[w])
    add_scaled(1.0 / chirp.wavelength_count, chirp.design, chirp.mean, chirp.cells)
    return DONE


def derive(chirp: ChirpedDesign, index: int, absorptivities: Vector) -> int:
    """Whether it has filled one part's derivatives, but for the artefact's share. If not, the design holds them."""
    part = chirp.parts[index]
    if part.is_modal:
        fill_derivatives(part, absorptivities)
    return part.is_modal
