"""The statistics of each test volume over all channels, as they are quoted for liquid handlers."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from aliquot.metrology.evaluation.statistics import percent, standard_deviation
from aliquot.metrology.planning.specification import Direction
from aliquot.metrology.result import DispenseSummary, Measurement, VolumeSummary


class _Delivery(NamedTuple):
    volume_ul: float
    channel: int
    position: int


def summarise_volumes(
    measurements: Iterable[Measurement], dispenses_per_aspiration: int = 1
) -> tuple[VolumeSummary, ...]:
    """A summary for each volume and direction that has a measurement. It needs no plan and no budget.

    Give the measurements in their order and with the discarded ones, since each of those took up a
    place among the dispenses from its aspiration.
    """
    made: Counter[object] = Counter()
    groups: dict[tuple[float, Direction], list[_Delivery]] = defaultdict(list)
    for m in measurements:
        series = m.run_id, m.point
        position = made[series] % dispenses_per_aspiration + 1
        made[series] += 1
        if not m.discarded and m.volume_ul is not None:
            groups[m.target_ul, m.direction].append(_Delivery(m.volume_ul, m.channel, position))
    return tuple(_summary(*key, group, dispenses_per_aspiration > 1) for key, group in groups.items())


def _grouped(pairs: Iterable[tuple[int, float]]) -> dict[int, list[float]]:
    groups = defaultdict(list)
    for key, volume_ul in pairs:
        groups[key].append(volume_ul)
    return dict(sorted(groups.items()))


def _cv_pct(volumes_ul: Sequence[float]) -> float | None:
    return percent(standard_deviation(volumes_ul), fmean(volumes_ul))


def _summary(
    target_ul: float, direction: Direction, deliveries: Sequence[_Delivery], in_order: bool
) -> VolumeSummary:
    volumes_ul = [delivery.volume_ul for delivery in deliveries]
    mean_ul, sd_ul = fmean(volumes_ul), standard_deviation(volumes_ul)
    channels = _grouped((d.channel, d.volume_ul) for d in deliveries)
    means_ul = {channel: fmean(own) for channel, own in channels.items()}
    positions = _grouped((d.position, d.volume_ul) for d in deliveries) if in_order else {}
    return VolumeSummary(
        target_ul=target_ul,
        direction=direction,
        channels=len(channels),
        n=len(volumes_ul),
        mean_ul=mean_ul,
        sd_ul=sd_ul,
        systematic_ul=mean_ul - target_ul,
        systematic_pct=percent(mean_ul - target_ul, target_ul),
        overall_cv_pct=percent(sd_ul, mean_ul),
        channel_cv_pct=percent(standard_deviation(list(means_ul.values())), mean_ul),
        largest_cv_pct=max((cv for cv in map(_cv_pct, channels.values()) if cv is not None), default=None),
        lowest_channel=min(means_ul, key=means_ul.__getitem__),
        highest_channel=max(means_ul, key=means_ul.__getitem__),
        by_dispense=tuple(
            DispenseSummary(
                position=position,
                n=len(own),
                mean_ul=fmean(own),
                cv_pct=_cv_pct(own),
                offset_pct=percent(fmean(own) - mean_ul, mean_ul),
            )
            for position, own in positions.items()
        ),
    )
