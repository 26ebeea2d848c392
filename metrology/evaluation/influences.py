"""Which influences a test point's budget has, and how large each is. docs/method.md lists them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

from aliquot.metrology import glassware
from aliquot.metrology.environment import KEYS, Quantity, RoomRange
from aliquot.metrology.evaluation.budget import Influence, Term
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.planning.specification import AirCushion, Meniscus
from aliquot.metrology.result import Context, Measurement
from aliquot.metrology.traceability import BalanceCalibration, BalanceRecord, SensorRecord
from aliquot.metrology.volume import expected_mg, liquid_density

# Term, unit, and the name and label of the budget's row.
ROOM: dict[Quantity, tuple[Term, str, str, str]] = {
    "water": ("water_c", "°C", "water_temperature", "Liquid temperature"),
    "air": ("air_c", "°C", "air_temperature", "Air temperature"),
    "pressure": ("pressure_hpa", "hPa", "pressure", "Air pressure"),
    "humidity": ("humidity_pct", "%", "humidity", "Humidity"),
}
_MENISCUS_SETTING_MM = 0.1
_SET_TWICE = ("graduated-pipette", "burette", "gas-burette")
# The half-widths that DKD-R 8-1 gives the air cushion.
_CUSHION_K, _CUSHION_HUMIDITY_PCT, _WEATHER_HPA = 0.2, 5.0, 20.0


@dataclass(frozen=True)
class PointSample:
    """The measurements of one point that have a volume, and the other inputs of its budget."""

    plan: Plan
    context: Context
    room: RoomRange
    measurements: Sequence[Measurement]
    typed_digit_mg: float = 0.0
    """The last digit of the run's typed masses, where no balance is named."""

    @cached_property
    def mass_mg(self) -> float:
        return fmean([m.mass_mg for m in self.measurements])

    @cached_property
    def _means(self) -> dict[Quantity, float]:
        return {q: fmean([getattr(m, key) or 0 for m in self.measurements]) for q, key in KEYS.items()}

    def mean(self, quantity: Quantity) -> float:
        return self._means[quantity]

    @property
    def scaled_to_ul(self) -> float:
        """The volume to which handling and air cushion are scaled.

        It is the test volume, unless the procedure takes U from a nominal volume that is not tested.
        """
        plan, nominal_ul = self.plan, self.plan.spec.device.nominal_ul
        lacks_floor = plan.procedure.budget.floor_pct and nominal_ul not in plan.volumes_ul
        return nominal_ul if plan.by_first_method or lacks_floor else self.measurements[0].target_ul

    def unseen_half_span(self, quantity: Quantity) -> float:
        """One value stated for a whole series may hide as much change as the procedure allows."""
        stated_once = quantity in self.context.entered and not self.half_span(quantity)
        if self.plan.by_first_method or not stated_once or len(self.measurements) < 2:
            return 0.0
        limits = self.plan.room_limits
        spans = {"air": limits.air_span_k, "water": limits.air_span_k, "humidity": limits.humidity_span_pct}
        return (spans.get(quantity) or 0) / 2

    def half_span(self, quantity: Quantity) -> float:
        low, high = self.room.lowest.value(quantity), self.room.highest.value(quantity)
        return 0.0 if low is None or high is None else min(high / 2 - low / 2, 1e6)

    @cached_property
    def water_air_k(self) -> float:
        """The largest difference between liquid and air."""
        return max(abs((m.water_c or 0) - (m.air_c or 0)) for m in self.measurements)

    @property
    def estimates(self) -> dict[Term, float]:
        return {"mass_mg": self.mass_mg, **{ROOM[quantity][0]: self.mean(quantity) for quantity in ROOM}}


def balances_of(plan: Plan, context: Context) -> list[BalanceRecord]:
    """The balances of a run. A record in the context is newer than the plan's and replaces it."""
    later = {i.id: i for i in context.instruments if isinstance(i, BalanceRecord)}
    return list(({balance.id: balance for balance in plan.balances} | later).values())


def weighing_influences(sample: PointSample) -> list[Influence]:
    """Balance, evaporation, room and densities: the influences that do not come from the device."""
    found = (*_balance(sample), *_evaporation(sample), *_room(sample), *_densities(sample))
    return [influence for influence in found if influence.width or influence.name == "evaporation"]


def device_influences(sample: PointSample) -> list[Influence]:
    """Expansion, meniscus, air cushion, handling and the lab's own rows. The caller adds repeatability."""
    found = (
        *_expansion(sample),
        *_meniscus(sample),
        *_air_cushion(sample),
        *_handling(sample),
        *_own_rows(sample),
    )
    return [influence for influence in found if influence.width and influence.scale]


def _for_tare_and_gross(influence: Influence) -> Iterator[Influence]:
    for reading in ("tare", "gross"):
        yield influence._replace(name=f"{influence.name}_{reading}", label=f"{influence.label}, {reading}")


def _balance_used(sample: PointSample) -> BalanceRecord | None:
    """The coarsest of those that weighed this point, or of all if the measurements name none."""
    known = balances_of(sample.plan, sample.context)
    names = {m.balance or sample.context.balance for m in sample.measurements}
    used = [balance for balance in known if balance.id in names] or known
    return max(
        used,
        key=lambda b: (b.readability_mg, b.calibration.uncertainty_at_mg(sample.mass_mg) or math.inf),
        default=None,
    )


def _balance(sample: PointSample) -> Iterator[Influence]:
    plan, balance = sample.plan, _balance_used(sample)
    demand, rules = plan.assumed_balance or plan.balance_demand, plan.procedure.budget
    calibration = balance.calibration if balance else BalanceCalibration()
    # Where a procedure is silent, the DKD guide's ratios: a step of 1 in 10⁴, and U of two steps.
    unknown_mg = demand.readability_mg or expected_mg(plan.conversion, plan.spec.device.nominal_ul) / 1e4
    usual_mg = balance.readability_mg if balance else max(unknown_mg, sample.typed_digit_mg)
    step_mg = max(m.readability_mg or usual_mg for m in sample.measurements)
    allowed_mg = max(demand.uncertainty_mg or 0, 2 * step_mg)
    if demand.uncertainty_mg is None and not plan.by_first_method:
        # Certificates often state several digits. Assume 20, or U of the coarsest balance allowed.
        allowed_mg = max(allowed_mg, min(20 * step_mg, 2 * unknown_mg))
    certified_mg = calibration.uncertainty_at_mg(sample.mass_mg)
    data_sheet = rules.balance_terms == "data-sheet" and certified_mg is None
    repeatability_mg, linearity_mg = calibration.repeatability_mg, calibration.linearity_mg

    weighing = Influence("balance", "Balance calibration", "mass_mg", "mg", 0, "normal", sample.mass_mg)
    if certified_mg is not None:
        yield weighing._replace(width=certified_mg / calibration.k)
    elif data_sheet:
        yield weighing._replace(width=sample.mass_mg * 1e-6, distribution="rectangular", assumed=True)
        repeatability_mg = allowed_mg if repeatability_mg is None else repeatability_mg
        linearity_mg = allowed_mg if linearity_mg is None else linearity_mg
    else:
        yield weighing._replace(width=allowed_mg / 2, assumed=True)
        repeatability_mg = demand.repeatability_mg if repeatability_mg is None else repeatability_mg
    yield from _for_tare_and_gross(
        Influence("resolution", "Resolution", "mass_mg", "mg", step_mg / 2, assumed=not balance)
    )
    assumed = calibration.repeatability_mg is None
    yield from _for_tare_and_gross(
        Influence(
            "balance_repeatability",
            "Balance repeatability",
            "mass_mg",
            "mg",
            repeatability_mg or 0,
            "rectangular" if data_sheet or assumed else "normal",
            assumed=assumed,
        )
    )
    assumed = calibration.linearity_mg is None
    yield Influence("linearity", "Balance linearity", "mass_mg", "mg", linearity_mg or 0, assumed=assumed)
    yield Influence("balance_drift", "Balance temperature", "balance_ppm", "K", rules.balance_drift_k)


def _evaporation(sample: PointSample) -> Iterator[Influence]:
    plan, stated = sample.plan, sample.plan.spec.evaporation
    loss_mg = fmean(min(max(m.evaporation_mg, -1e9), 1e9) for m in sample.measurements)
    row = Influence("evaporation", "Evaporation", "mass_mg", "mg", 0, estimate=loss_mg)
    # A pooled rate and a creeping pan err alike at each repeat, so this is not divided by √n.
    detector_mg = fmean(min(m.u_mg or 0, 1e9) for m in sample.measurements)
    measured = stated.method in ("levels", "blank") and stated.loss_mg is None
    if measured and stated.half_width_mg is None and all(m.u_mg for m in sample.measurements):
        yield row._replace(label="Evaporation and settling", width=detector_mg, distribution="normal")
        return
    if stated.half_width_mg is None:
        bands = plan.procedure.budget.evaporation
        band = next((band for band in bands if band.covers(plan.spec.device.nominal_ul)), None)
        yield row._replace(width=band.half_width_mg if band else 0, assumed=True)
    else:
        yield row._replace(width=stated.half_width_mg)
    yield Influence("settling", "Settling", "mass_mg", "mg", detector_mg, "normal")


def _certified_u(context: Context, quantity: Quantity) -> float | None:
    """The worst of the sensors that measure it; None if one has no certificate or it was entered."""
    sensors = [i for i in context.instruments if isinstance(i, SensorRecord) and quantity in i.measures]
    found = [u / s.calibration.k for s in sensors if (u := s.calibration.uncertainty(quantity)) is not None]
    return max(found) if found and len(found) == len(sensors) and quantity not in context.entered else None


def _room(sample: PointSample) -> Iterator[Influence]:
    rules = sample.plan.procedure.budget
    for quantity, (term, unit, name, label) in ROOM.items():
        row = Influence(name, label, term, unit, 0, "normal", sample.mean(quantity))
        if (u := _certified_u(sample.context, quantity)) is not None:
            yield row._replace(width=u)
        else:
            distribution = rules.sensors.distribution
            width = rules.sensors.of(quantity) / (2 if distribution == "normal" else 1)
            yield row._replace(width=width, distribution=distribution, assumed=True)
        drift = max(rules.drift.of(quantity), sample.half_span(quantity))
        unseen = sample.unseen_half_span(quantity)
        unit = "K" if unit == "°C" else unit
        yield Influence(
            f"{name}_drift", f"{label}, drift", term, unit, max(drift, unseen), assumed=unseen > drift
        )


def _densities(sample: PointSample) -> Iterator[Influence]:
    conversion = sample.plan.conversion
    kg_m3 = liquid_density(conversion, sample.mean("water"))
    width = kg_m3 * sample.plan.procedure.budget.liquid_density_ppm * 1e-6
    row = Influence("liquid_density", "Liquid density", "liquid_kg_m3", "kg/m³", width, estimate=kg_m3)
    liquid = conversion.liquid
    if liquid.density_u_kg_m3 is not None:
        slope_u = (liquid.density_slope_u_kg_m3_per_k or 0) * (sample.mean("water") - liquid.density_at_c)
        row = row._replace(width=math.hypot(liquid.density_u_kg_m3, slope_u), distribution="normal")
    yield row


def _expansion(sample: PointSample) -> Iterator[Influence]:
    conversion = sample.plan.conversion
    yield Influence(
        "expansion",
        "Expansion coefficient",
        "gamma_ppm_per_k",
        "ppm/K",
        conversion.gamma_half_width_ppm_per_k,
        estimate=conversion.gamma_ppm_per_k,
        assumed=sample.plan.spec.device.gamma_half_width_ppm_per_k is None,
    )
    if conversion.gamma_ppm_per_k:  # the device is somewhere between its liquid and the air
        yield Influence("device_temperature", "Device against liquid", "vessel_k", "K", sample.water_air_k)


def assumed_meniscus_ul(plan: Plan) -> float | None:
    """The half-width that stands in for the meniscus, if nothing is known from which to compute it."""
    device, own = plan.spec.device, plan.spec.meniscus or Meniscus()
    if (
        own.half_width_ul is not None
        or device.bore_mm
        or device.scale_length_mm
        or not plan.assumed_meniscus_ul
    ):
        return None
    return plan.assumed_meniscus_ul * max(1, (own.setting_mm or 0) / _MENISCUS_SETTING_MM)


def _meniscus(sample: PointSample) -> Iterator[Influence]:
    device, own = sample.plan.spec.device, sample.plan.spec.meniscus or Meniscus()
    if not device.is_glassware:
        return
    if own.half_width_ul is not None:
        row = Influence("meniscus", "Meniscus", "volume_ul", "µl", own.half_width_ul)
    elif assumed_ul := assumed_meniscus_ul(sample.plan):
        row = Influence("meniscus", "Meniscus", "volume_ul", "µl", assumed_ul, assumed=True)
    else:
        if device.bore_mm:
            area_mm2 = glassware.meniscus_ul(device.bore_mm, 1)
        else:
            area_mm2 = device.nominal_ul / device.scale_length_mm if device.scale_length_mm else 0
        width = own.setting_mm or _MENISCUS_SETTING_MM
        row = Influence(
            "meniscus", "Meniscus", "volume_ul", "mm", width, scale=area_mm2, assumed=not own.setting_mm
        )
    yield row
    if device.kind in _SET_TWICE:
        yield row._replace(name="meniscus_zero", label="Meniscus at zero")


def _air_cushion(sample: PointSample) -> Iterator[Influence]:
    device, own = sample.plan.spec.device, sample.plan.spec.air_cushion or AirCushion()
    if not device.has_air_cushion:
        return
    examples = sample.plan.procedure.budget.air_cushion
    nearest = min(examples, key=lambda e: abs(math.log(e.nominal_ul / device.nominal_ul)), default=None)

    def row(quantity: str, key: str, unit: str, width: float) -> Influence:
        given: float | None = getattr(own, key)
        scaled = getattr(nearest, key) * device.nominal_ul / nearest.nominal_ul if nearest else 0
        name, label = f"cushion_{quantity}", f"Air cushion, {quantity}"
        scale = (scaled if given is None else given) * (sample.scaled_to_ul / device.nominal_ul)
        return Influence(name, label, "volume_ul", unit, width, scale=scale, assumed=given is None)

    yield row("temperature", "temperature_ul_per_k", "K", max(_CUSHION_K, sample.water_air_k))
    humidity_pct = max(_CUSHION_HUMIDITY_PCT, sample.half_span("humidity"))
    if not sample.plan.by_first_method:  # DKD-R 8-1, 8.1 and 8.7.2: the result holds for 50 %
        humidity_pct = max(humidity_pct, *(abs((m.humidity_pct or 0) - 50) for m in sample.measurements))
    yield row("humidity", "humidity_ul_per_pct", "%", humidity_pct)
    weather = row("pressure", "pressure_ul_per_hpa", "hPa", max(_WEATHER_HPA, sample.half_span("pressure")))
    yield weather._replace(distribution="triangular")


def _handling(sample: PointSample) -> Iterator[Influence]:
    plan, device, rules = sample.plan, sample.plan.spec.device, sample.plan.procedure.budget
    fixed = not device.variable and device.channels == 1 and plan.volumes_ul == (device.nominal_ul,)
    by_hand = not device.is_glassware and device.kind != "liquid-handler"
    least_pct = 0 if not by_hand else rules.handling_fixed_pct if fixed else rules.handling_pct
    pct = max(least_pct, plan.spec.handling_pct or 0)
    assumed = not pct and device.kind == "piston-pipette" and not plan.by_first_method
    width_ul = sample.scaled_to_ul * (rules.pipette_handling_pct if assumed else pct) / 100
    yield Influence("handling", "Handling", "volume_ul", "µl", width_ul, assumed=assumed)


def _own_rows(sample: PointSample) -> Iterator[Influence]:
    device, target_ul = sample.plan.spec.device, sample.measurements[0].target_ul
    for number, own in enumerate(sample.plan.procedure.budget.own_rows, 1):
        if own.applies_to(device, target_ul):
            width_ul = own.width_ul + target_ul * own.width_pct / 100
            yield Influence(f"own_{number}", own.label, "volume_ul", "µl", width_ul, own.distribution)
