"""Verify a pipette of an Opentrons Flex by weighing.

Set the constants and your limits, then upload it as any protocol.
The balance stands under slot D3, with the vessel on its pan. Give the vessel its own labware definition:
the reservoir below only stands in for it.
"""

# The robot takes one file, so paste all of robot_client.py in place of the next line.
from robot_client import Bench

HOST, PORT, BENCH = "bench-pc.lab.example", 1883, "bench-1"  # not localhost: the robot has its own broker
VOLUMES_UL, REPEATS = [20, 100, 200], 10

metadata = {"protocolName": "Gravimetric verification with Aliquot"}
requirements = {"robotType": "Flex", "apiLevel": "2.20"}


def run(protocol):
    tips = protocol.load_labware("opentrons_flex_96_tiprack_200ul", "C2")
    water = protocol.load_labware("nest_1_reservoir_195ml", "D2")["A1"]
    vessel = protocol.load_labware("nest_1_reservoir_195ml", "D3")["A1"]
    protocol.load_trash_bin("A3")
    pipette = protocol.load_instrument("flex_1channel_1000", "left", tip_racks=[tips])

    # The app first runs a protocol without moving anything. That must not open a run on the bench.
    bench = None if protocol.is_simulating() else Bench(HOST, BENCH, PORT)
    if bench:
        device = {"id": "Flex-left", "kind": "liquid-handler", "nominal_ul": 200}
        limits = {
            "by_volume": [{"volume_ul": ul, "systematic_pct": 3, "random_pct": 1.5} for ul in VOLUMES_UL]
        }
        new_tips = {"change_every": 1, "wettings": 0}
        bench.start(device, volumes_ul=VOLUMES_UL, repeats=REPEATS, limits=limits, tips=new_tips)
    try:
        for volume_ul in VOLUMES_UL:
            for _ in range(REPEATS):
                pipette.pick_up_tip()
                pipette.aspirate(volume_ul, water)
                if bench:
                    bench.tare(volume_ul)
                pipette.dispense(volume_ul, vessel)
                pipette.move_to(vessel.top(10))  # the tip must be out of the liquid
                if bench:
                    bench.delivered()
                pipette.drop_tip()
    except Exception:
        if bench:
            protocol.comment(f"The run {bench.run_id} is still open. Finish or abort it on the dashboard.")
        raise
    if bench:
        result = bench.finish()
        for point in result["points"]:
            protocol.comment(point["statement"] or "")
        for deviation in result["deviations"]:
            protocol.comment(deviation["text"])
        protocol.comment(f"{result['certificate_number']}: {result['verdict']}")
