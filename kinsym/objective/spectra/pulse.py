"""Where the instrument's response meets the spectra: the coherent artefact, and chirp.

Under chirp the kinetics are solved once, and convolved anew for each wavelength as the projector comes to it. So only
one wavelength's concentrations are ever held.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.native.routine import Library
from kinsym.native.struct import Matrix, Struct, Vector, aligned_zeros, padded
from kinsym.objective.kinetics import Runs
from kinsym.objective.structs import Observation, Projector
from kinsym.solve.response import convolution_of
from kinsym.solve.response.structs import ONCE, PERIOD, Convolution
from kinsym.solve.structs import Run

if TYPE_CHECKING:
    from kinsym.objective.spectra.mixture import Mixture

_ARTEFACT = Library("kinsym.objective.spectra.compiled.artefact", "the coherent artefact", "fill")
_CHIRP = Library("kinsym.objective.spectra.compiled.chirp", "the chirp", "design_at", "derive")


class ChirpedPart(Struct):
    observation: Observation
    convolution: Convolution
    # For finite differences: runs without derivatives, at the present values and then with each lane's parameter moved.
    differenced: int
    signals: int
    runs: list[Run]
    convolutions: list[Convolution]

    # See `kinsym.objective.spectra.compiled.modal`.
    may_be_modal: int
    is_modal: int  # at the present wavelength
    times: Vector  # of the part's rows
    delays: Vector  # x
    origin: float
    decays: Matrix  # exp(z (t - origin)), by mode
    has_decays: int
    size: int  # the most functions that there can be
    functions: Matrix
    stride: int  # from each of them to the next
    first_blurred: int  # g is zero outside so many rows from this one
    blurred: int
    amounts: Vector  # of each mode's F
    mixtures: Matrix  # one for each lane, and two to spare
    jacobian: Matrix  # the projector's


class ChirpedDesign(Struct):
    parts: list[ChirpedPart]
    count: int
    wavelengths: Vector
    wavelength_count: int
    design: Vector  # C at the present wavelength
    mean: Vector  # of C over the wavelengths
    cells: int  # in each of those


def add_artefact(observation: Observation, channel: int, terms: int) -> None:
    observation.artefact = _ARTEFACT.addresses["fill"]
    observation.artefact_channel = channel
    observation.artefact_terms = terms
    convolution = convolution_of(observation.course.run)
    observation.pulse = convolution.shape
    observation.pulse_repeats = int(convolution.repetition == PERIOD)


def add_chirp(projector: Projector, mixture: Mixture) -> None:
    parts = [_chirped_part(part, projector) for part in projector.parts]
    chirp = ChirpedDesign(
        parts=parts,
        count=len(parts),
        wavelengths=np.array(mixture.wavelengths, dtype=float),
        wavelength_count=len(mixture.wavelengths),
        design=projector.design[0],
        mean=np.zeros(projector.design[0].shape),
        cells=projector.design[0].size,
    )
    projector.design_at = _CHIRP.addresses["design_at"]
    projector.derive = _CHIRP.addresses["derive"]
    projector.chirp = chirp.address
    vars(projector)["chirped_design"] = chirp


def _chirped_part(observation: Observation, projector: Projector) -> ChirpedPart:
    run = observation.course.run
    convolution = convolution_of(run)
    part = ChirpedPart(observation=observation, convolution=convolution)
    plain_pulse = convolution.repetition == ONCE and not convolution.knot_count and convolution.count == run.count
    signals = [*observation.signals, *vars(observation).get("sharer_signals", ())]
    only_states = max(signals) < run.solver.species and not convolution.add_values
    if convolution.first_order and plain_pulse and only_states and observation.reference < 0:
        modes = convolution.scheme.size
        part.may_be_modal = 1
        part.times = run.times[observation.rows]
        part.delays = np.zeros(observation.count)
        part.decays = aligned_zeros(modes, padded(observation.count))
        part.size = 2 * modes + 2
        part.amounts = np.zeros(modes)
        part.stride = padded(observation.count)
        part.functions = aligned_zeros(part.size, part.stride)
        part.mixtures = np.zeros((observation.course.lanes + 3, part.size))
        part.jacobian = projector.jacobian
    return part


def move_to(runs: Runs, index: int, wavelength: float) -> Floats:
    """Fill a solved run for this wavelength. Returns the centre and the width there, as rows of its lanes."""
    convolution = convolution_of(runs.courses[index].run)
    if convolution.chirped:
        convolution.fill(wavelength)
    return convolution.shape[:2]


class DifferencedPulses:
    """For runs whose lanes are finite differences: the same of the centre and the width, and of every wavelength.

    Each moved quantity keeps runs of its own, so that all can be convolved again side by side.
    """

    def __init__(self, runs: Runs, projectors: list[Projector], mixtures: list[Mixture]) -> None:
        self._runs = runs
        self._quantities = np.array(runs.kinetics.parameters.quantities)
        self._unmoved = Runs(runs.kinetics, runs.experiments, False)
        self._moved = {name: Runs(runs.kinetics, runs.experiments, False) for name in self._quantities}
        for projector, mixture in zip(projectors, mixtures, strict=True):
            if mixture.model.chirped:
                for chirped, part in zip(vars(projector)["chirped_design"].parts, mixture.parts, strict=True):
                    chirped.differenced = 1
                    chirped.may_be_modal = 0
                    chirped.signals = len(runs.kinetics.system.rows)
                    chirped.runs = self._by_lane(part.experiment)
                    chirped.convolutions = list(map(convolution_of, chirped.runs))

    def _by_lane(self, index: int) -> list[Run]:
        moved = [self._moved[name] for name in self._quantities[self._runs.courses[index].parameters]]
        return [each.courses[index].run for each in (self._unmoved, *moved)]

    def solve(self, values: Floats, tolerance: float | None) -> None:
        """Once the runs are solved, when their seeds are the steps."""
        steps = np.zeros(len(values))
        for course in self._runs.courses:
            steps[course.parameters] = course.run.seeds[1 : 1 + course.lanes]
        self._unmoved.solve(values, tolerance)
        for name, runs in self._moved.items():
            runs.solve(values + steps * (self._quantities == name), tolerance)
        for index, course in enumerate(self._runs.courses):
            shapes = np.column_stack([convolution_of(run).shape[:, 0] for run in self._by_lane(index)])
            shapes[:, 1:] -= shapes[:, :1]
            convolution_of(course.run).shape[:, : shapes.shape[1]] = shapes
