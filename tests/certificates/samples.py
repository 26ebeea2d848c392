"""Made-up runs, evaluated for real."""

import io
import random
from datetime import UTC, date, datetime, timedelta

from PIL import Image, ImageDraw

from aliquot.metrology.environment import Environment
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.planner import plan_run
from aliquot.metrology.planning.specification import RunSpec
from aliquot.metrology.result import Context, Lab, Measurement
from aliquot.metrology.traceability import BalanceCalibration, BalanceRecord, SensorCalibration, SensorRecord
from aliquot.metrology.volume import volume_of
from aliquot.protocols.mqtt.records import Approval

CATALOGUE = Catalogue.built_in()
MORNING = datetime(2026, 3, 9, 9, 14, tzinfo=UTC)
DUE = date(2027, 1, 31)
LAB = Lab(name="Example Lab", address="1 Example Street\n12345 Example Town", contact="lab@example.org")
SENSORS = (
    SensorRecord(
        id="room",
        model="Comet T7410",
        serial_number="20960114",
        measures=("air", "humidity", "pressure"),
        calibration=SensorCalibration(
            certificate="EX-26-0212",
            due=DUE,
            air_uncertainty_k=0.13,
            humidity_uncertainty_pct=1.5,
            pressure_uncertainty_hpa=0.5,
        ),
    ),
    SensorRecord(
        id="water",
        model="E+E EE074",
        serial_number="2204-118",
        measures=("water",),
        calibration=SensorCalibration(
            certificate="EX-26-0213", due=DUE, water_uncertainty_k=0.05, water_correction_k=-0.02
        ),
    ),
)
PIPETTE = {
    "id": "P-0417",
    "kind": "piston-pipette",
    "nominal_ul": 100,
    "maker": "Example Instruments",
    "model": "EP 100",
    "serial_number": "K48213",
}
VARIABLE = PIPETTE | {"variable": True}
FLASK = {
    "id": "F-12",
    "kind": "flask",
    "nominal_ul": 1e5,
    "class": "A",
    "material": "borosilicate-3.3",
    "bore_mm": 13,
}
BURETTE = FLASK | {
    "id": "B-3",
    "kind": "burette",
    "nominal_ul": 5e4,
    "class": "AS",
    "division_ul": 100,
    "bore_mm": 11,
}


def result_of(
    device=PIPETTE,
    *,
    error_ul=0.21,
    sd_ul=0.07,
    volumes=None,
    readability_mg=0.01,
    started=MORNING,
    context=None,
    edit=lambda measurements: measurements,
    **request,
):
    """Deliveries that miss each target by about `error_ul`, or that are exactly `volumes` at each point."""
    calibration = BalanceCalibration(certificate="EX-26-0187", due=DUE, uncertainty_mg=3 * readability_mg)
    balance = BalanceRecord(
        id="main",
        model="Example XB",
        serial_number="B9340021",
        readability_mg=readability_mg,
        calibration=calibration,
    )
    request = {"device": device, "operator": "operator-1", "repeats": volumes and len(volumes)} | request
    plan = plan_run(RunSpec.model_validate(request), CATALOGUE, balances=[balance])
    noise, measurements, tare_g = random.Random(started.hour), [], 21.40362
    run_id = f"{started:%Y%m%d-%H%M%S}-main"
    for target_ul, channel, direction in plan.points:
        offset_ul = error_ul * (target_ul / device["nominal_ul"]) ** 0.5 + noise.gauss(0, sd_ul)
        for repeat in range(plan.repeats):
            air_c = round(21.8 + noise.uniform(-0.06, 0.06), 2)
            room = Environment(air_c=air_c, water_c=21.7, humidity_pct=52.6, pressure_hpa=1009.2)
            volume_ul = volumes[repeat] if volumes else target_ul + offset_ul + noise.gauss(0, sd_ul)
            mass_mg = volume_ul * target_ul / volume_of(plan, target_ul, room).volume_ul
            loss_mg = 0 if volumes else readability_mg * 0.4
            step_mg = mass_mg if volumes else round(mass_mg / readability_mg) * readability_mg
            gross_g = round(tare_g + step_mg / 1000 * (1 if direction == "added" else -1), 9)
            measurements.append(
                Measurement(
                    run_id=run_id,
                    index=len(measurements) + 1,
                    time=started + timedelta(seconds=21 * len(measurements) + 40),
                    target_ul=target_ul,
                    channel=channel,
                    direction=direction,
                    tare_g=tare_g,
                    gross_g=gross_g,
                    evaporation_mg=loss_mg,
                    mass_mg=step_mg + loss_mg,
                    **room.model_dump(),
                )
            )
            tare_g = gross_g if gross_g < 30 else 21.40362
    known = {
        "run_id": run_id,
        "certificate_number": f"2026-00{started.hour + 32}",
        "bench": "bench-1",
        "lab": LAB,
        "instruments": SENSORS,
        "started": started,
        "finished": measurements[-1].time,
        "software_version": "0.1.0",
    }
    return evaluate(plan, edit(measurements), Context(**known | (context or {})))


def pair(device=VARIABLE, **request):
    """As found it fails at the nominal volume; as left it passes."""
    later = MORNING + timedelta(hours=3)
    return [
        result_of(device, error_ul=-1.05, sd_ul=0.09, **request),
        result_of(device, stage="as-left", started=later, **request),
    ]


def invalid_result():
    """Warm room, a silent sensor, a discard, and finished early."""

    def edit(measurements):
        changes = {3: {"discarded": True, "discard_reason": "air bubble"}, 5: {"water_c": None}}
        changes |= {i: {"air_c": 25.003, "conditions_met": False} for i in (8, 9, 10)}
        return [m.model_copy(update=changes.get(i, {})) for i, m in enumerate(measurements[:11])]

    override = {"reason": "The hygrometer is away.", "waives": ["humidity", "history"]}
    return result_of(VARIABLE, edit=edit, context={"failed": ["air_temperature"]}, override=override)


def robot(channels=96, **options):
    """A liquid handler at 20 and 100 µl, with limits of 1 µl."""
    device = {"id": "R-1", "kind": "liquid-handler", "nominal_ul": 1000, "channels": channels}
    usual = {"volumes_ul": [20, 100], "repeats": 2, "limits": {"systematic_ul": 1, "random_ul": 1}}
    return result_of(device, **usual | options)


def approval(result, by="operator-2"):
    return Approval(certificate_number=result.certificate_number, by=by, time=MORNING + timedelta(days=1))


def logo(size=(600, 600), kind="PNG"):
    picture = Image.new("RGB", size, "white")
    width, height = size
    pen = ImageDraw.Draw(picture)
    pen.ellipse((0, 0, width - 1, height - 1), "#173a5e")
    pen.polygon([(width * x, height * y) for x, y in ((0.5, 0.16), (0.33, 0.52), (0.67, 0.52))], "white")
    pen.ellipse((width * 0.31, height * 0.41, width * 0.69, height * 0.79), "white")
    file = io.BytesIO()
    picture.save(file, kind)
    return file.getvalue()
