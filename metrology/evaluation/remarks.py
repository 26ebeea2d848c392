"""Deviations and notes: a stable code, an English sentence, and the values to word it in any language."""

from collections.abc import Iterable

from pydantic import Field

from aliquot.metrology.record import Record

Value = str | bool | int | float | None


class Remark(Record):
    code: str
    """Stable. A later release may add codes, so fall back on `text`."""
    text: str
    values: dict[str, Value] = Field(default_factory=dict)
    """What `text` was made from."""


class Deviation(Remark):
    """A departure from the procedure."""


class Note(Remark):
    """Something the reader of a certificate should know, which is no departure from the procedure."""


DEVIATIONS = {
    "override": "Started under an override of {waives}: {reason}",
    "criterion_failed": "The room criterion {criterion} failed during the run.",
    "criterion_waived": "The room criterion {criterion} failed during the run, and was waived.",
    "conditions_not_met": "The room was out of limits at {count} of the measurements.",
    "procedure_scope": "The procedure {procedure} is not written for this device ({kind}).",
    "fewer_repeats": "Repeats: {repeats}, where the procedure asks for {required}.",
    "fewer_volumes": "Tested at {tested_ul} µl, where the procedure asks for {required_ul} µl.",
    "fewer_channels": "Only {tested} of the {channels} channels were tested.",
    "incomplete": "Only {made} of the {planned} planned measurements were made.",
    "empty_points": "Nothing was measured at {count} of the test points.",
    "single_measurement": "One measurement gives no random error; {count} of the test points have no more.",
    "no_volume": "{count} of the measurements gave no volume, the first being no. {index}. {cause}",
    "discarded": "Measurement {index} was discarded: {reason}",
    "unexpected_step": "A step of {mass_mg} mg on the balance was not counted as a delivery.",
    "more_unexpected_steps": "{count} further steps were not counted; the journal lists them.",
    "acclimatising": "The device was in the room for {actual_h} h; the procedure asks for {required_h} h.",
    "balance_readability": (
        "The balance {instrument} reads to {readability_mg} mg; the procedure asks for {required_mg} mg."
    ),
    "balance_coarser": (
        "The balance {instrument} showed steps of {actual_mg} mg; the budget assumes {readability_mg} mg."
    ),
    "balance_uncertainty": (
        "The balance {instrument} has an uncertainty of {actual_mg} mg; the procedure allows {allowed_mg} mg."
    ),
    "balance_repeatability": (
        "The balance {instrument} repeats to {actual_mg} mg; the procedure allows {allowed_mg} mg."
    ),
    "sensor_uncertainty": (
        "The sensor {instrument} has an uncertainty of {actual} {unit} for {quantity}; "
        "the procedure allows {allowed} {unit}."
    ),
    "instrument_overdue": "The calibration of {instrument} was due on {due}.",
    "instrument_swapped": "{instrument} reports the serial number {actual}, where {expected} is expected.",
    "evaporation_uncorrected": "Evaporation was not corrected, as the procedure demands under {below_ul} µl.",
    "water_conductivity": "The water conducts {actual} µS/cm; the procedure allows {allowed} µS/cm.",
    "water_age": "The water was in use for {actual} days; the procedure allows {allowed}.",
    "mercury_expected": "Weighed with {liquid}, where such a device is weighed with mercury.",
    "tip_changes": "The tip was changed every {actual} deliveries, where the procedure asks for {required}.",
    "same_day": "Both tests were made on {day}, where the procedure asks for different days.",
}

NOTES = {
    "procedure_chosen": "The default procedure {default} is not for this device; {procedure} was used.",
    "second_hand_procedure": "The demands of {source} were taken from secondary sources.",
    "second_hand_limits": "The limits of {source} were taken from secondary sources.",
    "no_limits": "No limits are known for this device, so its errors are not judged.",
    "limits_need": "The limits depend on the device's {key}, which was not given.",
    "at_measured_temperature": "The volumes hold at the temperature measured, {temperature_c} °C.",
    "at_reference_temperature": (
        "The volumes are referred to {reference_c} °C with an expansion of {gamma_ppm_per_k} ppm/K."
    ),
    "material_assumed": (
        "The material was not given. Borosilicate glass 3.3 is assumed, and the budget allows for soda-lime."
    ),
    "air_formula_replaced": "The air was outside the range of the formula {formula}; CIPM-2007 was used.",
    "entered": "Entered, not measured by the bench: {quantities}.",
    "assumed_uncertainties": "Budget rows marked as assumed do not come from a certificate or a measurement.",
    "no_meniscus_term": "The bore was not given, so the uncertainty leaves out the setting of the meniscus.",
    "no_repeatability": "Where there is one measurement, the uncertainty leaves out repeatability.",
    "volume_correction": "Each volume includes a meniscus correction of {correction_ul} µl.",
    "repeatability_only": (
        "Where the weighing's uncertainty is under a third of the device's, U is that of the mean alone."
    ),
    "uncertainty_floor": "At a partial volume, U was raised to the procedure's share of U at nominal volume.",
    "uncertainty_too_large": (
        "U is more than {share} of the limit, too large for a certificate that states the error."
    ),
    "single_test": "A certificate that states the error needs a second test on another day.",
    "averaged": "The mean of two tests, {first} and {second}.",
    "altitude": "At {pressure_hpa} hPa the nominal volume will differ by {shift_ul} µl.",
    "not_inspected": "No complete inspection is on record.",
    "inspection_failed": "The device failed the inspection: {items}.",
    "delivery_time_failed": "The delivery time of {actual_s} s is beyond its limit of {limit_s} s.",
    "waiting_time_failed": "The waiting time of {actual_s} s is beyond its limit of {limit_s} s.",
    "simulated": "Simulated: no real device was weighed.",
}


def figure(value: float) -> str:
    """A number as a sentence gives it: seven significant digits at most, and no exponent."""
    return f"{float(f'{value:.7g}'):.9f}".rstrip("0").rstrip(".")


def figures(values: Iterable[float]) -> str:
    return ", ".join(map(figure, values))


def _word(template: str, values: dict[str, Value]) -> str:
    return template.format_map({k: figure(v) if isinstance(v, float) else v for k, v in values.items()})


def deviation(code: str, **values: Value) -> Deviation:
    """The deviation of that code in `DEVIATIONS`, whose sentence names the values it needs."""
    return Deviation(code=code, text=_word(DEVIATIONS[code], values), values=values)


def note(code: str, **values: Value) -> Note:
    """The note of that code in `NOTES`, whose sentence names the values it needs."""
    return Note(code=code, text=_word(NOTES[code], values), values=values)
