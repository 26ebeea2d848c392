"""The density of a sample, from a pycnometer that was weighed with water and with the sample.

The density is the one that gives the pycnometer the same volume with both liquids. The sample's
weighings are then evaluated like any others, and both budgets enter the density's uncertainty.
"""

from collections.abc import Sequence
from statistics import fmean

from aliquot.metrology.coverage import combine, student_t
from aliquot.metrology.planning.plan import Plan
from aliquot.metrology.planning.specification import SAMPLE_CHANNEL, Liquid
from aliquot.metrology.result import Context, MeasuredDensity, Measurement, Point
from aliquot.metrology.volume import with_volume

_AIR_KG_M3 = 1.2
# An unknown slope is taken as anything from that of water, −0.2, to that of a solvent, −1.1 kg/m³ per K.
_UNKNOWN_SLOPE, _UNKNOWN_SLOPE_U, _STATED_SLOPE_U = -0.65, 0.26, 0.05


def _volumes_ul(plan: Plan, measurements: Sequence[Measurement]) -> list[float]:
    return [volume for m in measurements if (volume := with_volume(plan, m).volume_ul) is not None]


def plan_for_sample(plan: Plan, measurements: Sequence[Measurement]) -> Plan | None:
    """The plan with the sample as its liquid. None if the weighings give no possible density."""
    if (asked := plan.spec.density) is None:
        return None
    counted = [m for m in measurements if not m.discarded]
    samples = [m for m in counted if m.channel == SAMPLE_CHANNEL and m.water_c is not None]
    water_ul = _volumes_ul(plan, counted)
    if not samples or not any(water_ul):
        return None
    at_c = round(fmean(min(max(m.water_c or 0, -10), 100) for m in samples), 2)
    slope = _UNKNOWN_SLOPE if asked.slope_kg_m3_per_k is None else asked.slope_kg_m3_per_k
    kg_m3, spec = 1000.0, plan.spec.model_copy(update={"density": None})
    for _ in range(6):  # each round gains about three digits
        liquid = Liquid(
            name=asked.name,
            density_kg_m3=kg_m3,
            density_at_c=at_c,
            density_slope_kg_m3_per_k=slope,
            density_u_kg_m3=0,
        )
        found = plan.model_copy(
            update={"spec": spec, "conversion": plan.conversion.model_copy(update={"liquid": liquid})}
        )
        kg_m3 = _AIR_KG_M3 + (kg_m3 - _AIR_KG_M3) * fmean(_volumes_ul(found, samples) or [0]) / fmean(
            water_ul
        )
        if not 400 <= kg_m3 <= 20000:
            return None
    return found


def measured_density(
    plan: Plan, sample: Liquid, points: Sequence[Point], context: Context
) -> MeasuredDensity | None:
    """`sample` is the liquid of `plan_for_sample`. The two points are taken as independent."""
    shares = [(point.u_ul / point.mean_ul, point.dof) for point in points if point.u_ul and point.mean_ul]
    if plan.spec.density is None or sample.density_kg_m3 is None or len(shares) != len(points):
        return None
    share, dof = combine(shares)
    u_kg_m3, k = (sample.density_kg_m3 - _AIR_KG_M3) * share, student_t(dof)
    kind = "simulated density run" if plan.spec.simulated or context.simulated else "density run"
    slope_known = plan.spec.density.slope_kg_m3_per_k is not None
    for_later = {
        "density_u_kg_m3": min(u_kg_m3, 1e6),
        "density_slope_u_kg_m3_per_k": _STATED_SLOPE_U if slope_known else _UNKNOWN_SLOPE_U,
        "source": f"{kind} {context.run_id}".strip(),
    }
    return MeasuredDensity(
        name=sample.name,
        density_kg_m3=sample.density_kg_m3,
        at_c=sample.density_at_c,
        u_kg_m3=u_kg_m3,
        k=k,
        expanded_kg_m3=k * u_kg_m3,
        liquid=sample.model_copy(update=for_later),
    )
