"""A weighing pan with a known truth. It has no clock: time is an argument.

Whatever happens to the pan is a force that changes evenly over a short time. The display follows
through a critically damped filter, whose response to such a ramp has a closed form, so a reading
does not depend on how often the pan is read. Actions may be scheduled ahead, in order of time.
"""

import math
import random
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from aliquot.metrology.errors import InputError


@dataclass(frozen=True, slots=True)
class Traits:
    """The properties of a simulated balance, its vessel and the air around them."""

    readability_mg: float = 0.01
    noise_mg: float = 0.003
    """Standard deviation at rest, before rounding."""
    noise_memory_s: float = 0.3
    """Correlation time of the noise."""
    response_s: float = 0.1
    """Time constant of the display's filter; a step takes about ten of them."""
    evaporation_mg_s: float = 0.001
    dip_mg: float = 6.0
    """Buoyancy and surface tension of a dipped tip, at most."""
    creep_mg: float = 0.02
    """What the display still lacks when the tip has left, at most."""
    creep_s: float = 1.5
    vessel_g: float = 12.0
    refresh_s: float = 0.0
    """The display holds each value this long, so that faster polling sees it repeated."""


PRESETS = {
    "micro": Traits(0.001, 0.0008, 0.3, 0.2, 0.0004, dip_mg=1.0, creep_mg=0.002, vessel_g=2.5),
    "semi-micro": Traits(),
    "open-vessel": Traits(0.01, 0.007, 0.5, 0.18, 0.009, refresh_s=0.15),
    "analytical": Traits(0.1, 0.07, 0.3, 0.15, 0.005, dip_mg=12.0, creep_mg=0.1, vessel_g=35.0),
    "precision": Traits(1.0, 0.4, 0.2, 0.12, 0.005, dip_mg=15.0, creep_mg=0.0, vessel_g=60.0),
    "draughty": Traits(noise_mg=0.25, noise_memory_s=1.0),
}

# Like a real balance, the flag looks at too short a time to see creep.
_FLAG_SPAN_S = 0.6
_FLAG_DIGITS = 4.5
_HANDLING_S = 0.25
_FADED = 30  # time constants, after which an exponential is far below any digit


class _Ramp(NamedTuple):
    start_s: float
    seconds: float
    change_mg: float


class Pan:
    """A vessel of water on a balance. The same traits, seed and calls give the same readings."""

    def __init__(self, traits: Traits = PRESETS["semi-micro"], seed: int = 0) -> None:
        self.traits = traits
        self._handling = random.Random(f"hand {seed}")
        self._noise = random.Random(f"air {seed}")
        self._vessel_mg = traits.vessel_g * 1000  # with all that was delivered, before evaporation
        self._settled_mg = self._vessel_mg
        self._ramps: list[_Ramp] = []
        self._creeps: list[tuple[float, float]] = []
        self._first_s: float | None = None
        self._absences: deque[list[float]] = deque()  # when the vessel left, and when it came back
        self._lifted = False
        self._weight_mg = 0.0
        self._zero_mg = 0.0
        self._noise_mg = 0.0
        self._shown: deque[tuple[float, int]] = deque()

    @property
    def lifted(self) -> bool:
        """Whether the vessel is off the pan once all that is scheduled has happened."""
        return self._lifted

    def read(self, time_s: float) -> tuple[float, bool]:
        """The display in grams, and the balance's own stable flag. Times must not fall."""
        shown, traits = self._shown, self.traits
        if not shown or time_s > shown[-1][0] + traits.refresh_s:
            kept = math.exp((shown[-1][0] - time_s) / traits.noise_memory_s) if shown else 0.0
            fresh_mg = self._noise.gauss(0, traits.noise_mg)
            self._noise_mg = kept * self._noise_mg + math.sqrt(1 - kept * kept) * fresh_mg
            mass_mg = self._filtered_mg(time_s) + self._noise_mg - self._zero_mg
            shown.append((time_s, round(mass_mg / traits.readability_mg)))
            while len(shown) > 2 and shown[1][0] <= time_s - _FLAG_SPAN_S:
                shown.popleft()
        digits = shown[-1][1]
        stable = all(abs(earlier - digits) < _FLAG_DIGITS for _, earlier in shown)
        return round(digits * traits.readability_mg / 1000, 10), stable

    def deliver(
        self, time_s: float, mass_mg: float, seconds: float = 1.5, linger_s: float = 0.0, dwell_s: float = 0.0
    ) -> float:
        """Dip a tip, deliver (aspirate, if negative) and withdraw. Returns when the tip leaves.

        That takes about `seconds`. The tip is also held still for `dwell_s` before and `linger_s` after.
        """
        self.require_vessel()
        hand, dip_mg = self._handling, self.traits.dip_mg
        flow_s = time_s + dwell_s + seconds * hand.uniform(0.2, 0.3)
        flowing_s = seconds * hand.uniform(0.35, 0.5)
        leaves_s = flow_s + flowing_s + seconds * hand.uniform(0.25, 0.35) + linger_s
        buoyancy_mg, tension_mg = dip_mg * hand.uniform(0.2, 0.6), dip_mg * hand.uniform(0.7, 1.0)
        touch_s = seconds / 15
        self._ramps += [
            _Ramp(time_s, touch_s, buoyancy_mg),
            _Ramp(flow_s, flowing_s, mass_mg - tension_mg),
            _Ramp(leaves_s - touch_s, touch_s, tension_mg - buoyancy_mg),
        ]
        if mass_mg:
            lacking_mg = math.copysign(self.traits.creep_mg, mass_mg) * hand.uniform(0.4, 1.0)
            self._creeps.append((leaves_s, lacking_mg))
        self._vessel_mg += mass_mg
        return leaves_s

    def drip(self, time_s: float, mass_mg: float) -> float:
        """Let a drop fall into the vessel, with no tip in the water. Returns when it has landed."""
        self.require_vessel()
        self._vessel_mg += mass_mg
        return self.push(time_s, mass_mg, seconds=0.1)

    def push(self, time_s: float, force_mg: float, seconds: float = 0.4) -> float:
        """Add a force that stays until it is taken back, such as that of an open door."""
        self._ramps.append(_Ramp(time_s, seconds, force_mg))
        return time_s + seconds

    def require_vessel(self) -> None:
        if self._lifted:
            raise InputError("The vessel is off the pan; put it back with the added mass instead.")

    def lift(self, time_s: float) -> float:
        """Take the vessel off the pan. Returns when it is clear."""
        if self._lifted:
            raise InputError("The vessel is already off the pan; put it back first.")
        self._lifted = True
        self._absences.append([time_s, math.inf])
        return self._handle(time_s, self._evaporated_mg(time_s) - self._vessel_mg)

    def put_back(self, time_s: float, added_mg: float = 0.0) -> float:
        """Put the vessel back, heavier by `added_mg` less what evaporated. Returns when the hand leaves."""
        if not self._lifted:
            raise InputError("The vessel is already on the pan; lift it first.")
        self._lifted = False
        self._absences[-1][1] = time_s
        self._vessel_mg += added_mg
        return self._handle(time_s, self._vessel_mg - self._evaporated_mg(time_s))

    def place_weight(self, time_s: float, mass_g: float) -> float:
        """Add a reference weight to whatever is on the pan. Returns when the forceps leave."""
        self._weight_mg += mass_g * 1000
        return self._handle(time_s, mass_g * 1000)

    def remove_weight(self, time_s: float) -> float:
        """Take off all reference weights. Returns when they are clear."""
        weight_mg, self._weight_mg = self._weight_mg, 0.0
        return self._handle(time_s, -weight_mg)

    def draught(self, time_s: float, seconds: float = 2.0, size_mg: float | None = None) -> float:
        """Gusts that leave nothing behind, by default of up to 30 digits. Returns when they end."""
        size_mg = 30 * self.traits.readability_mg if size_mg is None else size_mg
        gusts = max(1, round(seconds / 0.7))
        half_s = seconds / gusts / 2
        for gust in range(gusts):
            start_s, force_mg = time_s + 2 * gust * half_s, self._handling.uniform(-size_mg, size_mg)
            self._ramps += [_Ramp(start_s, half_s, force_mg), _Ramp(start_s + half_s, half_s, -force_mg)]
        return time_s + seconds

    def zero(self, time_s: float) -> None:
        """Press the tare or zero key now; unlike the other actions, this cannot be scheduled ahead."""
        self._zero_mg = self._filtered_mg(time_s)
        self._shown.clear()

    def _handle(self, time_s: float, change_mg: float) -> float:
        """Set a load down or pick it up; either way the hand presses on the pan for a moment."""
        press_mg = abs(change_mg) * self._handling.uniform(0.02, 0.1)
        self._ramps += [
            _Ramp(time_s, _HANDLING_S, change_mg + press_mg),
            _Ramp(time_s + _HANDLING_S, _HANDLING_S, -press_mg),
        ]
        return time_s + 2 * _HANDLING_S

    def _evaporated_mg(self, time_s: float) -> float:
        if self._first_s is None:
            self._first_s = time_s
        return self.traits.evaporation_mg_s * (time_s - self._first_s)

    def _filtered_mg(self, time_s: float) -> float:
        traits, tau_s = self.traits, self.traits.response_s

        def followed_s(since_s: float) -> float:
            """The filter's response to a ramp of unit slope that began `since_s` ago."""
            if since_s <= 0:
                return 0.0
            return since_s - 2 * tau_s + (since_s + 2 * tau_s) * math.exp(-since_s / tau_s)

        moving_mg, unfinished = 0.0, []
        for ramp in self._ramps:
            since_s = time_s - ramp.start_s
            if since_s > ramp.seconds + _FADED * tau_s:
                self._settled_mg += ramp.change_mg
            else:
                share = (followed_s(since_s) - followed_s(since_s - ramp.seconds)) / ramp.seconds
                moving_mg += ramp.change_mg * share
                unfinished.append(ramp)
        self._ramps = unfinished
        self._creeps = [creep for creep in self._creeps if time_s < creep[0] + _FADED * traits.creep_s]
        for start_s, lacking_mg in self._creeps:
            if time_s > start_s:
                moving_mg -= lacking_mg * math.exp((start_s - time_s) / traits.creep_s)
        # What evaporates while the vessel is away shows only when it is back.
        while self._absences and self._absences[0][1] <= time_s:
            left_s, back_s = self._absences.popleft()
            self._settled_mg += traits.evaporation_mg_s * (back_s - left_s)
        seen_s = min(time_s, self._absences[0][0]) if self._absences else time_s
        return self._settled_mg + moving_mg - self._evaporated_mg(seen_s)
