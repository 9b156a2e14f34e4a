"""Chirp in its commonest case: real exponentials under one Gaussian pulse. Here whole columns are formed at once.

The notation is that of `kinsym.solve.response.compiled`. With g the Gaussian at x = t - centre, and s its width,

    G = (x + z s^2) F + s^2 g,   dF/dx = z F + g,   dG/dx = F + z G,   d/ds = s d^2/dx^2.

So the concentrations and all their derivatives are mixtures of a few functions: F and G of each mode, g and dg/dx.
A *mixture* lists their amounts in that order. The derivatives of the model are mixed from the absorptivities first,
and so are never formed species by species. Far from the pulse, F is an exponential that all wavelengths share.
"""

from __future__ import annotations

import math

from kinsym.native.dialect import compiled, flat, from_index
from kinsym.native.struct import LANES, Vector
from kinsym.native.vectors import add_scaled, set_combination, set_product, set_scaled, set_zero
from kinsym.objective.spectra.pulse import ChirpedPart
from kinsym.solve.response.compiled.mills import real_mills
from kinsym.solve.response.structs import PARTS

_FASTEST = 300.0  # in z s. The identities above lose its square in rounding
_SHARED_EXPONENT = 100.0  # the most that a wavelength's factor may have, since its rounding grows with it
_VANISHED = -300.0  # a smaller exponent would bring denormal numbers, which are slow
_PAST = 8.5  # beyond a = -8.5, F is the plain exponential to rounding


@compiled
def applies(part: ChirpedPart) -> bool:
    """At the present wavelength."""
    convolution = part.convolution
    width = convolution.shape[1, 0]
    if not (part.may_be_modal and convolution.by_modes and width > 0.0):
        return False
    modes = convolution.modes
    for m in range(modes.count):
        if modes.rates[2 * m + 1] or not -_FASTEST <= modes.rates[2 * m] * width <= 0.0:
            return False
    return True


@compiled
def _decay(exponent: float) -> float:
    return math.exp(exponent) if exponent > _VANISHED else 0.0


@compiled
def share_exponentials(part: ChirpedPart) -> None:
    """Once for each solve, about the present wavelength's centre."""
    modes = part.convolution.modes
    part.origin = part.convolution.shape[0, 0]
    for m in range(modes.count):
        for row in range(part.observation.count):
            part.decays[m, row] = _decay(modes.rates[2 * m] * (part.times[row] - part.origin))
    part.has_decays = 1


@compiled
def _set_exponentials(part: ChirpedPart, m: int) -> None:
    rows = part.observation.count
    z = part.convolution.modes.rates[2 * m]
    s = part.convolution.shape[1, 0]
    exponent = z * (part.origin - part.convolution.shape[0, 0] + 0.5 * z * s * s)
    if abs(exponent) < _SHARED_EXPONENT:
        set_scaled(math.exp(exponent), part.decays[m], part.functions[2 * m], rows)
    else:
        for row in range(rows):
            part.functions[2 * m, row] = _decay(z * (part.delays[row] + 0.5 * z * s * s))


@compiled
def _blur(part: ChirpedPart, row: int, v: float) -> None:
    """Turn the plain exponentials at one time into F, and set the Gaussian there."""
    modes = part.convolution.modes
    s = part.convolution.shape[1, 0]
    density = math.exp(-0.5 * v * v) * (1.0 / math.sqrt(2.0 * math.pi))
    part.functions[2 * modes.count, row] = density / s
    part.functions[2 * modes.count + 1, row] = -v * density / (s * s)
    for m in range(modes.count):
        a = -modes.rates[2 * m] * s - v
        if a > _PAST:
            real_mills(a, part.mixtures[0])
            part.functions[2 * m, row] = density * part.mixtures[0, 0]
        elif a > -_PAST:
            part.functions[2 * m, row] *= 0.5 * math.erfc(a * math.sqrt(0.5))


@compiled
def _set_functions(part: ChirpedPart) -> None:
    """F and x F of each mode, g and dg/dx."""
    convolution = part.convolution
    count = convolution.modes.count
    rows = part.observation.count
    centre = convolution.shape[0, 0]
    s = convolution.shape[1, 0]
    reach = convolution.reach * s
    delays = part.delays
    times = part.times
    for row in range(rows):
        delays[row] = times[row] - centre
    plain = reach  # from here on, F is the plain exponential. For a fast mode that is not before a = 0
    for m in range(count):
        _set_exponentials(part, m)
        plain = max(plain, -convolution.modes.rates[2 * m] * s * s)
    set_zero(part.functions[2 * count], rows)
    set_zero(part.functions[2 * count + 1], rows)
    part.blurred = 0
    for row in range(rows):
        if delays[row] <= -reach:
            for m in range(count):
                part.functions[2 * m, row] = 0.0
        elif delays[row] < plain:
            _blur(part, row, delays[row] / s)
            if not part.blurred:
                part.first_blurred = row
            part.blurred = row + 1 - part.first_blurred
    for m in range(count):
        set_product(delays, part.functions[2 * m], part.functions[2 * m + 1], rows)


@compiled
def _evaluate(part: ChirpedPart, mixture: Vector, target: Vector) -> None:
    modes = part.convolution.modes
    rows = part.observation.count
    s = part.convolution.shape[1, 0]
    for m in range(modes.count):  # from G to x F
        mixture[2 * m] += modes.rates[2 * m] * s * s * mixture[2 * m + 1]
        mixture[2 * modes.count] += s * s * mixture[2 * m + 1]
        part.amounts[m] = mixture[2 * m]
    set_combination(part.amounts, modes.count, flat(part.functions), 2 * part.stride, target, rows)
    for m in range(modes.count):
        if mixture[2 * m + 1] != 0.0:
            add_scaled(mixture[2 * m + 1], part.functions[2 * m + 1], target, rows)
    first = part.first_blurred
    for j in range(2 * modes.count, 2 * modes.count + 2):
        if mixture[j] != 0.0 and part.blurred:
            add_scaled(mixture[j], from_index(part.functions[j], first), from_index(target, first), part.blurred)


@compiled
def _add_channel(part: ChirpedPart, channel: int, amount: float, lanes: int) -> None:
    """To the mixtures of the first lanes, as they are seeded."""
    observation = part.observation
    modes = part.convolution.modes
    width = observation.course.run.solver.width * LANES
    for k in range(-1, observation.sharers):
        if k >= 0 and observation.sharer_channels[k] != channel:
            continue
        i = observation.signals[channel] if k < 0 else observation.sharer_signals[k]
        for e in range(modes.starts[i], modes.starts[i + 1]):
            row = modes.rows[e]
            if row % 2 == 0:  # a real part
                function = row // (PARTS // 2)
                for lane in range(lanes):
                    part.mixtures[lane, function] += amount * modes.amplitudes[row, i * width + lane]


@compiled
def fill_columns(part: ChirpedPart) -> None:
    """Those of the species, without their derivatives."""
    observation = part.observation
    _set_functions(part)
    for channel in range(observation.channels):
        if observation.signals[channel] >= 0:
            set_zero(part.mixtures[0], part.size)
            _add_channel(part, channel, observation.scale, 1)
            column = from_index(observation.predicted[0], channel * observation.times + observation.first)
            _evaluate(part, part.mixtures[0], column)


@compiled
def _differentiate(part: ChirpedPart, mixture: Vector, slope: Vector) -> None:
    """By x, of a mixture without dg/dx."""
    modes = part.convolution.modes
    slope[2 * modes.count] = 0.0
    slope[2 * modes.count + 1] = mixture[2 * modes.count]
    for m in range(modes.count):
        slope[2 * m] = modes.rates[2 * m] * mixture[2 * m] + mixture[2 * m + 1]
        slope[2 * m + 1] = modes.rates[2 * m] * mixture[2 * m + 1]
        slope[2 * modes.count] += mixture[2 * m]


@compiled
def fill_derivatives(part: ChirpedPart, absorptivities: Vector) -> None:
    """Of the species' share in the model, into this part's rows of the projector's `jacobian`."""
    observation = part.observation
    course = observation.course
    shape = part.convolution.shape
    size = 2 * part.convolution.modes.count + 2
    set_zero(flat(part.mixtures), (course.lanes + 1) * part.size)
    for channel in range(observation.channels):
        if observation.signals[channel] >= 0:
            _add_channel(part, channel, observation.scale * absorptivities[channel], course.lanes + 1)
    slope = part.mixtures[course.lanes + 1]
    curvature = part.mixtures[course.lanes + 2]
    _differentiate(part, part.mixtures[0], slope)
    _differentiate(part, slope, curvature)
    for lane in range(1, course.lanes + 1):
        mixture = part.mixtures[lane]
        add_scaled(-shape[0, lane], slope, mixture, size)
        add_scaled(shape[1, 0] * shape[1, lane], curvature, mixture, size)
        set_scaled(1.0 / course.run.seeds[lane], mixture, mixture, size)
        _evaluate(part, mixture, from_index(part.jacobian[lane], observation.first))
