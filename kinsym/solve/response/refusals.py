"""What cannot be convolved, and why."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from kinsym.base.arrays import Floats
from kinsym.base.errors import DataError, MechanismError, OptionError
from kinsym.base.logged import Logged
from kinsym.language.formula import WAVELENGTH
from kinsym.language.mechanism import Mechanism, nodes_behind, varies
from kinsym.language.proportional import RATE_STATE, is_proportional
from kinsym.solve.response import structs
from kinsym.solve.response.structs import Convolution

if TYPE_CHECKING:
    from kinsym.solve.system import System


def has_chirp(mechanism: Mechanism) -> bool:
    response = mechanism.response
    formulas = [response.centre, response.width, response.period, response.backsweep] if response else []
    return any(node == WAVELENGTH for node in nodes_behind(mechanism, formulas))


def check_mechanism(system: System) -> None:
    if cause := _obstacle(system) or _obstacle_to_repeating(system):
        raise MechanismError(f"{system.mechanism.source}: {cause}")


def _obstacle(system: System) -> str | None:
    mechanism = system.mechanism
    if mechanism.equilibria and not _keep_fixed_shares(mechanism):
        return (
            "a response cannot be applied to an equilibrium that is kept at all times, unless it is one such as "
            "A <=> B with a fixed constant and no events. "
            "Write it as a fast reversible step, such as A + B <=> C : kf, kf/K."
        )
    if mechanism.settling:
        return (
            "with a response, concentrations are zero before the start, so they cannot begin at a steady state. "
            "Give the initial concentrations instead."
        )
    for name, formula in mechanism.assigned.items():
        if not is_proportional(mechanism, formula):
            return (
                f"[{name}] is given by a formula that is not a weighted sum of concentrations, and a response cannot "
                f"be applied to that. Write 'observe {name} = ...' to form it from the convolved concentrations."
            )
    if not system.kernels.states:
        return "a response is applied to concentrations, and there are none. Write the decay as a reaction: A -> 0."
    if "rates" not in system.kernels.columns and not system.is_first_order:
        return "a response cannot follow doses or events where nothing reacts. Add the reaction, or leave them out."
    return None


def _obstacle_to_repeating(system: System) -> str | None:
    response = system.mechanism.response
    if response is None or not (response.period or response.backsweep):
        return None
    word = "period" if response.period else "backsweep"
    if rates := [state.removeprefix(RATE_STATE) for state in system.kernels.states if state.startswith(RATE_STATE)]:
        return (
            f"{word} adds up what each pulse leaves, so d[{rates[0]}]/dt must be a weighted sum of concentrations. "
            f"Leave {word} out, or write each step as first order, with any catalyst in its constant."
        )
    if not system.is_first_order:
        return (
            f"{word} adds up what each pulse leaves, which holds only for first-order steps, without doses or events. "
            f"Leave {word} out, and give the earlier pulses as doses."
        )
    if any(source == len(system.kernels.states) for _, source in system.kernels.linear):
        return (
            f"{word} adds up what each pulse leaves, and a constant source does not belong to any pulse. "
            "Leave the source out, or describe its steady signal by an offset."
        )
    return None


def _keep_fixed_shares(mechanism: Mechanism) -> bool:
    """Whether each species in equilibrium is always the same share of its total, which may then be convolved."""
    sides = [side for each in mechanism.equilibria for side in (each.reactants, each.products)]
    one_to_one = all(list(side.values()) == [1] and side.keys().isdisjoint(mechanism.held) for side in sides)
    fixed = not any(varies(mechanism, each.constant) for each in mechanism.equilibria)
    return one_to_one and fixed and not (mechanism.events or mechanism.changing)


def check_run(mechanism: Mechanism, times: Floats, logged: Mapping[str, Logged], lacks_wavelength: bool) -> None:
    response = mechanism.response
    assert response is not None
    source = mechanism.source
    if lacks_wavelength:
        raise OptionError(
            f"{source}: the response depends on the wavelength, and named signals have none. "
            "Fit spectra, or give a simulation one wavelength (--set wavelength=550)."
        )
    if (response.period or response.backsweep) and not np.isfinite(times).all():
        raise OptionError(f"{source}: under repeated pulses there is no steady state. Leave out the time inf.")
    if (column := response.column) is None:
        return
    if column not in logged:
        raise OptionError(
            f"{source}: the response is measured, and no readings of {column} are given. "
            f"Give their file with --input, or in Python values={{'{column}': (times, readings)}}."
        )
    if len(logged[column].times) < 2:
        raise DataError(f"{source}: the response {column} has only one reading. It needs the shape of the pulse.")


def cause_of_failure(convolution: Convolution) -> str:
    word = "period" if convolution.repetition == structs.PERIOD else "backsweep"
    where = f" at wavelength {convolution.wavelength:g}" if convolution.chirped else ""
    period = convolution.shape[2, 0]
    return {
        structs.NO_SHAPE: f"the response has no finite centre or width{where}. "
        "Look in its formulas for a division by zero, or a log or root of a negative number.",
        structs.NEGATIVE_WIDTH: f"the response's width is {convolution.shape[1, 0]:g}{where}. "
        "It is a standard deviation, so give values that keep it above zero.",
        structs.NO_PERIOD: f"the {word} is {period:g}{where}. It must be a time above zero.",
        structs.TOO_MANY_PULSES: f"a period of {period:g} puts over {structs.MOST_PULSES} pulses among the readings. "
        "Give it in the data's unit of time.",
        structs.NO_RATE: "a rate constant is not a finite number. "
        "Look in its formula for a division by zero, as by a lifetime of 0.",
        structs.NEVER_DECAYS: f"a concentration grows or oscillates for ever, so the pulses have no sum. Leave {word} "
        "out, or check the signs of the rate constants.",
        structs.PAST_BACKSWEEP: f"the readings go beyond half the backsweep of {period:g}, when the sweep has turned "
        "back. Give the whole time from one sweep to the next, in the data's unit.",
        structs.OVERFLOW: "a convolved concentration grows without limit. Check the reactions that make it.",
        structs.TOO_MANY_PANELS: "the concentrations oscillate too many times to be convolved. Shorten the time.",
    }[convolution.trouble]
