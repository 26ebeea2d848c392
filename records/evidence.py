"""Derives a measurement's volume from its raw readings, step by step."""

from collections.abc import Iterator

from aliquot.metrology.density import air_density_kg_m3, air_formula_for
from aliquot.metrology.environment import KEYS, Quantity
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.result import Measurement
from aliquot.metrology.traceability import BalanceRecord, SensorRecord
from aliquot.metrology.volume import expansion_factor, liquid_density, with_volume
from aliquot.metrology.weighing import Weighing, reweigh
from aliquot.protocols.mqtt.events import Measured, MeasurementSettled
from aliquot.protocols.mqtt.records import Derivation, Evidence
from aliquot.records.errors import RefusalError
from aliquot.records.journal.store import Journal
from aliquot.records.measuring import masses_of
from aliquot.records.run import Run

DerivationRow = tuple[str, float | None, str, str]

_ROOM: dict[Quantity, tuple[str, str]] = {
    "water": ("°C", "water_correction_k"),
    "air": ("°C", "air_correction_k"),
    "humidity": ("%", "humidity_correction_pct"),
    "pressure": ("hPa", "pressure_correction_hpa"),
}
_CREEP = "creep still to come, as after like deliveries; with a fixed loss, also the drift while settling"
_RATES = {"levels": "from the slope of the resting pan", "stated": "as stated, or from the run's blank"}


def evidence_of(journal: Journal, run: Run, index: int) -> Evidence:
    if not 1 <= index <= len(run.measurements):
        raise RefusalError(
            "not_found", f"There is no measurement {index}; the run has {len(run.measurements)}, from 1."
        )
    if not run.circumstances:
        raise RefusalError("not_found", "This run was read from a table, so there are no readings behind it.")
    ((seq,),) = journal.sql(  # the settled value, if there is one
        "SELECT max(seq) FROM events WHERE run_id = ? AND type IN (?, ?)"
        " AND json_extract(payload, '$.index') = ?",
        run.id,
        Measured.TYPE,
        MeasurementSettled.TYPE,
        index,
    )
    entry, measurement, held = journal.entry(seq), run.measurements[index - 1], run.circumstances[index - 1]
    weighing = reweigh(entry.read()[1]["weighing"])
    balance = run.balance_record(measurement.balance or run.balances[0])
    sensors = tuple(each for each in run.opening.instruments if isinstance(each, SensorRecord))
    afresh = measurement.model_copy(update=masses_of(weighing, balance.calibration)._asdict())
    steps = (
        *_mass_steps(weighing, balance, afresh),
        *_room_steps(measurement, sensors, held.entered),
        *_volume_steps(run.plan, with_volume(run.plan, afresh)),
    )
    return Evidence(
        measurement=measurement,
        seq=seq,
        hash=entry.hash,
        weighing=weighing.evidence,
        balance=balance,
        sensors=sensors,
        entered=held.entered,
        failing=held.failing,
        conversion=run.plan.conversion,
        steps=tuple(Derivation(name=n, value=value, unit=unit, how=how) for n, value, unit, how in steps),
    )


def _mass_steps(weighing: Weighing, balance: BalanceRecord, made: Measurement) -> Iterator[DerivationRow]:
    certificate = balance.calibration.certificate
    source = f"from the calibration of {balance.id}" + (f" ({certificate})" if certificate else "")
    sides = (
        ("tare", weighing.tare_g, made.tare_g, 0.0),
        ("gross", weighing.gross_g, made.gross_g, weighing.creep_mg),
    )
    keyed = ", on the scale of the tare's last reading" if weighing.evidence.get("keys") else ""
    for _, offset_g, _ in weighing.evidence.get("keys", ()):
        yield "tare_key", offset_g, "g", "taken off the display by the balance's tare or zero key"
    for side, level_g, corrected_g, creep_mg in sides:
        if not (count := len(weighing.evidence[side]["readings"])):
            continue
        how = "as typed or printed" if count == 1 else f"the mean of {count} readings{keyed}"
        corrected_g = balance.calibration.corrected_g(level_g) if corrected_g is None else corrected_g
        yield f"{side}_mean", round(level_g - creep_mg / 1000, 9), "g", how
        if creep_mg:
            yield "creep", creep_mg, "mg", _CREEP
        yield f"{side}_correction", round((corrected_g - level_g) * 1000, 6) + 0.0, "mg", source
        yield side, corrected_g, "g", f"{side}_mean{' + creep' if creep_mg else ''} + {side}_correction"
    elapsed_s = round(weighing.gross_s - weighing.tare_s, 6)
    yield "elapsed", elapsed_s, "s", "between the mean times of those readings"
    if rate := _RATES.get(weighing.evaporation_method):
        yield "evaporation_rate", weighing.evaporation_mg_s, "mg/s", rate
    how = "evaporation_rate × elapsed" if rate else "a fixed loss per cycle"
    yield "evaporation", made.evaporation_mg, "mg", how
    yield "mass", made.mass_mg, "mg", "|gross − tare + evaporation|"


def _room_steps(
    made: Measurement, sensors: tuple[SensorRecord, ...], entered: tuple[Quantity, ...]
) -> Iterator[DerivationRow]:
    for quantity, (unit, key) in _ROOM.items():
        value = getattr(made, KEYS[quantity])
        sensor = next((each for each in sensors if quantity in each.measures), None)
        if value is None:
            how = "not known"
        elif quantity in entered or sensor is None:
            how = "stated, not measured"
        else:
            correction, certificate = getattr(sensor.calibration, key), sensor.calibration.certificate
            applied = "by its table" if isinstance(correction, tuple) else f"by {correction:+g}"
            how = f"from the sensor {sensor.id}, {f'corrected {applied}' if correction else 'not corrected'}"
            how += f" ({certificate})" if certificate else ""
        yield quantity, value, unit, how


def _volume_steps(plan: Plan, made: Measurement) -> Iterator[DerivationRow]:
    conversion, liquid = plan.conversion, plan.conversion.liquid
    water_c, air_c, humidity_pct, pressure_hpa = (getattr(made, KEYS[quantity]) for quantity in _ROOM)
    if made.volume_ul is None:
        yield "volume", None, "µl", "the room's values are missing, or outside the formulas' range"
        return
    if liquid.density_kg_m3 is not None:
        origin = f"{liquid.name}, as stated in the request"
    elif liquid.name == "mercury":
        origin = "mercury"
    else:
        origin = (
            f"{'air-saturated' if liquid.air_saturated else 'air-free'} water, {conversion.water_formula}"
        )
    yield "liquid_density", liquid_density(conversion, water_c), "kg/m³", origin
    air_kg_m3 = air_density_kg_m3(air_c, pressure_hpa, humidity_pct, conversion.air_formula)
    yield "air_density", air_kg_m3, "kg/m³", air_formula_for(conversion.air_formula, air_c, pressure_hpa)
    yield "weights_density", conversion.weights_density_kg_m3, "kg/m³", "of the balance's adjusting weights"
    how = "1000 × (1 − air_density / weights_density) / (liquid_density − air_density)"
    yield "z", made.z_ul_per_mg, "µl/mg", how
    gamma, reference_c = conversion.gamma_ppm_per_k, conversion.reference_c
    how = f"1 − {gamma:g} ppm/K × (water − {reference_c:g} °C)"
    yield "y", expansion_factor(gamma, water_c, reference_c), "", how
    if conversion.correction_ul:
        yield "meniscus", conversion.correction_ul, "µl", "the meniscus correction for this device"
    yield "volume", made.volume_ul, "µl", f"mass × z × y{' + meniscus' if conversion.correction_ul else ''}"
