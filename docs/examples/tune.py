"""Measure a liquid handler, load its correction curve, and measure it again.

Start `aliquot demo`, then: python docs/examples/tune.py
For a real robot, replace SimulatedRobot.
"""

import argparse

from simulated_hand import SimulatedHand

from aliquot.clients.rig import RequestError, Rig
from aliquot.metrology.curve import Curve
from aliquot.metrology.result import Result

DEVICE = {"id": "LH-1", "kind": "liquid-handler", "nominal_ul": 300}
VOLUMES_UL = [30, 100, 300]


class SimulatedRobot:
    """Its plunger gives 3.5 % less than it is told to, and 0.9 µl of that stays in the tip."""

    GAIN, OFFSET_UL = 0.965, -0.9

    def __init__(self, hand: SimulatedHand) -> None:
        self._hand = hand
        self.curve: Curve | None = None

    def dispense(self, wanted_ul: float) -> None:
        commanded_ul = self.curve.commanded_ul(wanted_ul) if self.curve else wanted_ul
        self._hand.dispense(self.GAIN * commanded_ul + self.OFFSET_UL)


def measure(rig: Rig, robot: SimulatedRobot, repeats: int) -> Result:
    """One round of a tuning run. The run is told the curve in force, so that a new fit can allow for it."""
    liquid_class = {"name": "water-300", "curve": robot.curve and robot.curve.points}
    # The simulated pan is quick. On a real one, leave out min_settle_s and wait the procedure's 6 s.
    rig.start(
        DEVICE,
        purpose="tuning",
        volumes_ul=VOLUMES_UL,
        repeats=repeats,
        liquid_class=liquid_class,
        min_settle_s=0,
    )
    for step in rig.steps():
        rig.tare()
        robot.dispense(step.target_ul)
        rig.gross()
    rig.finish()
    return rig.result()


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mqtt", default="mqtt://127.0.0.1:1883")
parser.add_argument("--bench", default="demo")
parser.add_argument("--repeats", type=int, default=5)
args = parser.parse_args()

try:
    with SimulatedHand(args.mqtt, args.bench) as hand, Rig(args.mqtt, args.bench) as rig:
        robot = SimulatedRobot(hand)
        rig.wait_until_ready()
        before = measure(rig, robot, args.repeats)
        robot.curve = rig.curve(before.run_id)
        after = measure(rig, robot, args.repeats)
except RequestError as error:
    raise SystemExit(error) from None

print("Wanted µl  Command µl  Before %  After %")
for old, new in zip(before.volumes, after.volumes, strict=True):
    commanded_ul = robot.curve.commanded_ul(old.target_ul)
    print(f"{old.target_ul:9g}  {commanded_ul:10.2f}  {old.systematic_pct:+8.2f}  {new.systematic_pct:+7.2f}")
