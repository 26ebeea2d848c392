"""Calibrate one channel of a PyLabRobot liquid handler, here on its simulated back end.

pip install pylabrobot, start `aliquot demo`, then: python docs/examples/liquid_handler.py --repeats 3
For a real robot, swap the back end, and put `vessel` where the balance stands on your deck.
"""

import argparse
import asyncio

from pylabrobot.liquid_handling import LiquidHandler
from pylabrobot.liquid_handling.backends import LiquidHandlerChatterboxBackend
from pylabrobot.resources import (
    TIP_CAR_480_A00,
    Container,
    STARLetDeck,
    Trough_CAR_4R200_A00,
    hamilton_1_trough_200mL_Vb,
    hamilton_96_tiprack_300uL_filter,
)
from simulated_hand import SimulatedHand

from aliquot.clients.rig import AsyncRig, RequestError


class SimulatedBackend(LiquidHandlerChatterboxBackend):
    """Prints each move. What it dispenses into the vessel lands on the simulated pan."""

    def __init__(self, hand: SimulatedHand) -> None:
        super().__init__(num_channels=1)
        self._hand = hand

    async def dispense(self, ops, use_channels, **backend_kwargs):
        await super().dispense(ops, use_channels, **backend_kwargs)
        for op in ops:
            if op.resource.name == "vessel":
                await asyncio.to_thread(self._hand.dispense, op.volume)


async def calibrate(handler: LiquidHandler, rig: AsyncRig, repeats: int) -> None:
    tip_carrier, trough_carrier = TIP_CAR_480_A00("tip_carrier"), Trough_CAR_4R200_A00("trough_carrier")
    tip_carrier[0] = tips = hamilton_96_tiprack_300uL_filter("tips")
    trough_carrier[0] = water = hamilton_1_trough_200mL_Vb("water")
    vessel = Container("vessel", size_x=20, size_y=20, size_z=50, material_z_thickness=1)
    for rails, resource in ((1, tip_carrier), (8, trough_carrier), (15, vessel)):
        handler.deck.assign_child_resource(resource, rails=rails)
    unused_tips = iter(tips.get_all_items())

    await rig.wait_until_ready()
    device = {"id": "LH-1-channel-1", "kind": "liquid-handler", "nominal_ul": 300}
    limits = {"by_volume": [{"volume_ul": 100, "systematic_pct": 2, "random_pct": 0.75}]}
    await rig.start(device, limits=limits, volumes_ul=[100], repeats=repeats, operator="rig-2")
    async for step in rig.steps():
        if step.change_tip and handler.head[0].has_tip:
            await handler.discard_tips()
        if not handler.head[0].has_tip:
            await handler.pick_up_tips([next(unused_tips)])
        for _ in range(step.wettings):
            await handler.aspirate([water], vols=[step.target_ul])
            await handler.dispense([water], vols=[step.target_ul])
        await handler.aspirate([water], vols=[step.target_ul])
        await rig.tare()
        await handler.dispense([vessel], vols=[step.target_ul])
        await rig.delivered()
    await handler.discard_tips()

    result = await rig.result()
    for point in result.points:
        print(point.statement)
    print(f"{result.certificate_number}: {result.verdict}")


async def main(args: argparse.Namespace) -> None:
    with SimulatedHand(args.mqtt, args.bench) as hand:
        handler = LiquidHandler(backend=SimulatedBackend(hand), deck=STARLetDeck())
        async with AsyncRig(args.mqtt, args.bench) as rig, handler:
            await calibrate(handler, rig, args.repeats)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mqtt", default="mqtt://127.0.0.1:1883")
parser.add_argument("--bench", default="demo")
parser.add_argument("--repeats", type=int, default=10)
try:
    asyncio.run(main(parser.parse_args()))
except RequestError as error:
    raise SystemExit(error) from None
