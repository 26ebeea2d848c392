"""The ways in which people and robots make a delivery, each of which leaves false levels on the pan.

Each takes the pan, the time at which it starts, the mass and a source of chance. It returns the
time from which the pan is left alone.
"""

import math
from collections.abc import Callable
from random import Random
from typing import Literal

from aliquot.instruments.simulator.pan import Pan

HabitName = Literal["dwell", "blow_out", "drops", "door", "lid"]
_LID_G = 2.0


def dwell(pan: Pan, time_s: float, mass_mg: float, chance: Random) -> float:
    """The tip is held still in the liquid before and after the stroke."""
    return pan.deliver(time_s, mass_mg, dwell_s=chance.uniform(1, 4), linger_s=chance.uniform(2, 5))


def blow_out(pan: Pan, time_s: float, mass_mg: float, chance: Random) -> float:
    """The last few per cent follow after a pause."""
    last_mg = mass_mg * chance.uniform(0.01, 0.03)
    return pan.drip(pan.deliver(time_s, mass_mg - last_mg) + chance.uniform(2, 4), last_mg)


def drops(pan: Pan, time_s: float, mass_mg: float, chance: Random) -> float:
    """A viscous liquid falls in two to four drops."""
    count = chance.randint(2, 4)
    for _ in range(count - 1):
        time_s = pan.drip(time_s, mass_mg / count) + chance.uniform(2.5, 4)
    return pan.drip(time_s, mass_mg / count)


def door(pan: Pan, time_s: float, mass_mg: float, chance: Random) -> float:
    """The draught shield is opened for the delivery, and the reading sits off while it is open."""
    force_mg = math.copysign(chance.uniform(10, 30), chance.random() - 0.5) * pan.traits.readability_mg
    delivered_s = pan.deliver(pan.push(time_s, force_mg) + chance.uniform(1, 4), mass_mg)
    return pan.push(delivered_s + chance.uniform(1, 4), -force_mg)


def lid(pan: Pan, time_s: float, mass_mg: float, chance: Random) -> float:
    """The lid of a weighing bottle is held in the hand during the delivery."""
    delivered_s = pan.deliver(pan.push(time_s, -_LID_G * 1000) + chance.uniform(1, 5), mass_mg)
    return pan.push(delivered_s + chance.uniform(1, 5), _LID_G * 1000)


HABITS: dict[HabitName, Callable[[Pan, float, float, Random], float]] = {
    "dwell": dwell,
    "blow_out": blow_out,
    "drops": drops,
    "door": door,
    "lid": lid,
}
