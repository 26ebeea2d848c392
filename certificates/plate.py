"""Plate maps: the channels of a liquid handler as wells, coloured by their systematic error."""

from collections.abc import Iterator, Sequence
from string import ascii_uppercase

from aliquot.certificates.appendix import volume_name
from aliquot.certificates.content import (
    TEXT_COLOURS,
    Plot,
    PlotBox,
    PlotLabel,
    PlotShape,
    PrintTone,
)
from aliquot.certificates.figures import VERDICTS, PointFigures, by_volume, plate_position, unit_of
from aliquot.certificates.plot import WIDTH
from aliquot.certificates.subject import CertifiedRun, Subject
from aliquot.certificates.wording import Words

# From the lower limit to the upper one. Blue and orange can be told apart with any colour vision.
_SCALE = ("#7fb0d8", "#a5c8e5", "#cfe2f1", "#eef0f2", "#fbe5c8", "#f7cb94", "#f0ad5e")
_AXIS, _TITLE = 9.0, 21.0
_MAPS_IN_A_ROW = 3


def plate_overview(subject: Subject, words: Words) -> Plot:
    """Small maps of every volume, with colours and no figures."""
    shapes: list[PlotShape] = []
    top = 0.0
    for run in subject.runs:
        groups, (rows, columns) = by_volume(run.figures), _plate_size(run)
        across = min(len(groups), 4) if len(groups) > _MAPS_IN_A_ROW else _MAPS_IN_A_ROW
        pitch = min((WIDTH / across - _AXIS - 8) / columns, 14)
        for place, wells in enumerate(groups):
            row, column = divmod(place, across)
            title = volume_name(run.result, wells[0], words)
            title = f"{words.stage(run.result)}: {title}" if subject.paired else title
            corner = column * WIDTH / across, top + row * (_TITLE + rows * pitch + 4)
            shapes += _map(run, wells, title, corner, (pitch, pitch), None)
        top += -(-len(groups) // across) * (_TITLE + rows * pitch + 4)
    return Plot(
        WIDTH,
        top + 13,
        [*shapes, *_legend(subject.runs[-1], top + 3, words)],
        words.rich("plate.numbering"),
        overview=True,
    )


def plate_maps(run: CertifiedRun, words: Words) -> Iterator[Plot]:
    """A large map of each volume, with each channel's mean, error and CV."""
    rows, columns = _plate_size(run)
    pitch = min((WIDTH - _AXIS) / columns, 60), 21.5 if rows == 8 else 18.0
    caption = words.rich("plate.figures", unit=unit_of(run.result))
    for wells in by_volume(run.figures):
        shapes = list(_map(run, wells, _title(run, wells, words), (0, 0), pitch, words))
        yield Plot(WIDTH, _TITLE + rows * pitch[1], shapes, caption)


def _title(run: CertifiedRun, wells: Sequence[PointFigures], words: Words) -> str:
    """The volume, with the limits and the uncertainty that hold for all its channels."""
    unit, first = unit_of(run.result), wells[0]
    largest = max((well.expanded for well in wells if well.expanded), default=None)
    parts = {
        "error_limit": first.error_pct.limit,
        "sd_limit": words.amount(first.sd.limit, unit),
        "largest_uncertainty": words.amount(largest, unit),
    }
    details = "; ".join(words(f"plate.{key}", value=value) for key, value in parts.items() if value)
    name = volume_name(run.result, first, words)
    return f"{name} ({details})" if details else name


def _plate_size(run: CertifiedRun) -> tuple[int, int]:
    channels = max(run.result.device.channels, *(point.channel for point in run.result.points))
    return plate_position(min(channels, 8 if channels <= 96 else 16), channels)[0] + 1, plate_position(
        channels, channels
    )[1] + 1


def _map(
    run: CertifiedRun,
    wells: Sequence[PointFigures],
    title: str,
    corner: tuple[float, float],
    pitch: tuple[float, float],
    words: Words | None,
) -> Iterator[PlotShape]:
    """With `words`, each well shows its figures. A channel that was not tested stays white."""
    (rows, columns), (across, down) = _plate_size(run), pitch
    left, top = corner[0] + _AXIS, corner[1] + _TITLE
    size, every = (6.5, 1) if down > 9 else (5, 1 + (down < 7))
    yield PlotLabel(left, corner[1] + 9, title, "start", 8.5, TEXT_COLOURS["plain"])
    for column in range(0, columns, every):
        yield PlotLabel(left + (column + 0.5) * across, top - 3, str(column + 1), size=size)
    for row in range(0, rows, every):
        yield PlotLabel(left - 5, top + (row + 0.5) * down + size * 0.35, ascii_uppercase[row], size=size)
    largest_ul = max(abs(well.point.systematic_ul or 0) for well in wells)
    labels = []
    for well in wells:
        row, column = plate_position(well.point.channel, run.result.device.channels)
        x, y, (fill, ink) = left + column * across, top + row * down, _colours(well, largest_ul)
        yield PlotBox(x + 0.4, y + 0.4, across - 0.8, down - 0.8, fill)
        if words:
            lines = (
                words.number(well.mean),
                words.number(well.error_pct.value, signed=True),
                words.number(well.cv_pct.value),
            )
            small = min(down / 3.4, (across - 2) / (0.5 * max(map(len, lines))))
            labels += [
                PlotLabel(x + across / 2, y + down * (0.34 + 0.28 * i), text, size=small, colour=ink)
                for i, text in enumerate(lines)
            ]
    yield from labels


def _colours(well: PointFigures, largest_ul: float) -> tuple[str, str]:
    """The colours of a well and of its text. Without a limit, the scale ends at the largest error."""
    point = well.point
    if point.systematic_ul is None:
        return TEXT_COLOURS["mute"], "#ffffff"
    for verdict in ("fail", "conditional_fail", "conditional_pass"):
        if verdict in (point.systematic_verdict, point.random_verdict):
            return TEXT_COLOURS[VERDICTS[verdict].tone], "#ffffff"
    share = point.systematic_ul / (point.systematic_limit_ul or largest_ul or 1)
    return _SCALE[round(3 + 3 * max(-1, min(1, share)))], TEXT_COLOURS["plain"]


def _legend(run: CertifiedRun, y: float, words: Words) -> Iterator[PlotShape]:
    judged = any(point.systematic_limit_ul for point in run.result.points)
    yield PlotLabel(78, y + 6.5, words("plate.lower_limit" if judged else "plate.too_little"), "end")
    yield from (PlotBox(82 + 11 * i, y, 11, 8, colour) for i, colour in enumerate(_SCALE))
    yield PlotLabel(163, y + 6.5, words("plate.upper_limit" if judged else "plate.too_much"), "start")
    entries: list[tuple[PrintTone, str]] = [("bad", "verdict.fail")] * judged
    entries += [("warn", "verdict.conditional_pass")] * (run.result.decision_rule == "four-way")
    entries += [("mute", "plate.no_result")] * any(point.systematic_ul is None for point in run.result.points)
    for place, (tone, key) in enumerate(entries):
        yield PlotBox(245 + 80 * place, y, 11, 8, TEXT_COLOURS[tone])
        yield PlotLabel(260 + 80 * place, y + 6.5, words(key), "start")
