"""Statistics over all channels, and a plate map, for liquid handlers and multichannel pipettes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean, stdev
from string import ascii_uppercase

from nicegui import ui

from aliquot.certificates.figures import PLATE_FROM_CHANNELS, fixed, plate_position, short, volume
from aliquot.clients import labels
from aliquot.clients.bench_state import RunLog
from aliquot.clients.dashboard.widgets import Cell, PagedTable, box, number, set_prop, text
from aliquot.metrology.evaluation.volumes import summarise_volumes
from aliquot.metrology.planning.plan import PointKey
from aliquot.metrology.planning.specification import Direction, RunSpec
from aliquot.metrology.result import Measurement, Point

_HEADINGS = (
    Cell("Volume"),
    *map(number, ("n", "Mean, µl", "Error, %", "Overall CV, %", "Between channels, %", "Largest CV, %")),
    Cell("Lowest, highest", "spare"),
    Cell("By dispense, %"),
)


def has_channel_figures(request: RunSpec) -> bool:
    return not request.density and (
        request.device.channels > 1 or request.device.kind == "liquid-handler" or request.purpose == "tuning"
    )


class ChannelFigures:
    """A card with each volume's running statistics, and each channel's error at one volume."""

    def __init__(self) -> None:
        self._groups: dict[str, dict[int, list[Measurement]]] = {}
        self._complete: Mapping[PointKey, Point] = {}
        self._channels, self._latest = 1, ""
        self._wells: dict[int, ui.element] = {}
        with box("card", "section") as self._card:
            text("Each volume over all channels", tag="h2")
            self._table = PagedTable()
            with box("stack tight") as self._map:
                with box("line ruled"):
                    text("Error of each channel, %", "grow whole", "h2")
                    self._choice = ui.select([], on_change=self._draw).props(
                        'outlined dense aria-label="Mapped volume"'
                    )
                with box("scroll"):
                    self._plate = box("plate")
                text(
                    "Green passes, red fails, grey is not judged yet. Point at one for its mean and CV.",
                    "small",
                )

    def update(
        self, log: RunLog, measurements: Sequence[Measurement], complete: Mapping[PointKey, Point]
    ) -> None:
        request = log.record.request if log.record else None
        counted = [m for m in measurements if not m.discarded and m.volume_ul is not None]
        self._card.set_visibility(bool(request and counted and has_channel_figures(request)))
        if not (request and self._card.visible):
            return
        summaries = summarise_volumes(counted, request.dispenses_per_aspiration)
        both = len({summary.direction for summary in summaries}) > 1

        def name(target_ul: float, direction: Direction) -> str:
            return volume(target_ul) + f" {direction}" * both

        rows = [
            (
                Cell(name(s.target_ul, s.direction), "whole"),
                number(str(s.n)),
                number(fixed(s.mean_ul, 3 if s.target_ul < 100 else 2)),
                number(fixed(s.systematic_pct, 2, "+")),
                *(number(fixed(cv, 2)) for cv in (s.overall_cv_pct, s.channel_cv_pct, s.largest_cv_pct)),
                Cell(f"{s.lowest_channel}, {s.highest_channel}" if s.channels > 1 else "", "spare"),
                Cell("  ".join(fixed(d.offset_pct, 2, "+") for d in s.by_dispense)),
            )
            for s in summaries
        ]
        shown = len(_HEADINGS) - (request.dispenses_per_aspiration == 1)
        self._table.show(_HEADINGS[:shown], [row[:shown] for row in rows])
        self._groups = defaultdict(lambda: defaultdict(list))
        for m in counted:
            self._groups[name(m.target_ul, m.direction)][m.channel].append(m)
        self._complete, self._channels = complete, request.device.channels
        self._map.set_visibility(self._channels > 1)
        if list(self._groups) != self._choice.options:
            self._choice.set_options(list(self._groups), value=list(self._groups)[-1])
        self._draw()

    def _draw(self) -> None:
        if len(self._wells) != self._channels:
            self._lay_out()
        group = self._groups.get(self._choice.value, {})
        for channel, well in self._wells.items():
            own = group.get(channel, [])
            volumes_ul = [m.volume_ul or 0 for m in own]
            point = self._complete.get(own[0].point) if own else None
            well.classes(replace=f"well {labels.VERDICTS[point.verdict].tone if point else 'mute'}")
            about = f"Channel {channel}"
            if own and (mean_ul := fmean(volumes_ul)):
                cv = f", CV {short(100 * stdev(volumes_ul) / mean_ul)} %" if len(own) > 1 else ""
                about += f": {mean_ul:.5g} µl{cv}, n = {len(own)}"
            error = (
                fixed(100 * (fmean(volumes_ul) / own[0].target_ul - 1), 1 if self._channels > 96 else 2, "+")
                if own
                else ""
            )
            set_prop(well, "title", about)
            set_prop(well, "data-error", error)

    def _lay_out(self) -> None:
        count, self._wells = self._channels, {}
        with self._plate.clear():
            for channel in range(1, count + 1):
                row, column = (
                    plate_position(channel, count) if count >= PLATE_FROM_CHANNELS else (0, channel - 1)
                )
                name = f"{ascii_uppercase[row]}{column + 1}" if count >= PLATE_FROM_CHANNELS else str(channel)
                self._wells[channel] = text(name, "well").style(f"grid-area: {row + 1} / {column + 1}")
