"""Calibrate a 100 µl pipette. Start `aliquot demo`, then: python docs/examples/calibrate.py --repeats 3"""

import argparse

from simulated_hand import SimulatedHand

from aliquot.clients.rig import RequestError, Rig

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mqtt", default="mqtt://127.0.0.1:1883")
parser.add_argument("--bench", default="demo")
parser.add_argument("--repeats", type=int, default=10)
args = parser.parse_args()

try:
    with SimulatedHand(args.mqtt, args.bench) as robot, Rig(args.mqtt, args.bench) as rig:
        rig.wait_until_ready()
        rig.start({"id": "P-0417", "kind": "piston-pipette", "nominal_ul": 100}, repeats=args.repeats)
        try:
            for step in rig.steps():
                rig.tare()
                robot.dispense(step.target_ul)
                rig.delivered()  # returns at once; rig.gross() would wait for the mass
                print(f"Delivered {step.done + 1} of {step.total}", flush=True)
        except KeyboardInterrupt:
            rig.abort("stopped at the keyboard")  # or the balance would stay busy with this run
        result = rig.result()
except RequestError as error:
    raise SystemExit(error) from None

for point in result.points:
    print(point.statement)
print(f"{result.certificate_number}: {result.verdict}")
