"""What stands out in an open run: suspect weighings, and each volume against its limits. No I/O."""

from collections import Counter
from collections.abc import Collection
from typing import Literal, NamedTuple

from aliquot.certificates.figures import number, point_figures, volume
from aliquot.certificates.presets import DEFAULT_DISCARD_REASON
from aliquot.clients import labels
from aliquot.clients.bench_state import RunLog
from aliquot.clients.labels import Signal
from aliquot.metrology.errors import InputError
from aliquot.metrology.evaluation.decision import worst
from aliquot.metrology.result import Measurement, Point
from aliquot.protocols.mqtt.state import RunState

FAR_OFF_SHARE = 0.15
"""Of the target. A worn or leaking pipette is off by less; a wrong setting is usually off by more."""
SAME_VOLUME_SHARE = 0.03
LIMITS_OFF = 3
"""A suspect weighing is also off by this many times the limit, which is wide at a pipette's low end."""
MAX_NAMED = 4

SuspectCause = Literal["volume", "room", "balance"]
_REASONS: dict[SuspectCause, str] = {"volume": "Wrong volume set", "room": "Room out of limits"}


class Suspects(NamedTuple):
    """Weighings that count, and that the operator should look at before the run is finished."""

    cause: SuspectCause
    indexes: tuple[int, ...]
    text: str

    @property
    def reason(self) -> str:
        """What the certificate says if they are discarded."""
        return _REASONS.get(self.cause, DEFAULT_DISCARD_REASON)


class RunAlerts(NamedTuple):
    """What the operator must see of a run's weighings."""

    suspects: tuple[Suspects, ...] = ()
    volumes: tuple[Signal, ...] = ()
    """One for each test volume, over all channels."""
    failing: bool = False


def alerts_of(log: RunLog, repeats: int, invalid_indexes: Collection[int] = ()) -> RunAlerts:
    """`invalid_indexes` are the weighings that the bench says make the run invalid."""
    counted = sorted((m for m in log.measurements.values() if not m.discarded), key=lambda m: m.index)
    targets_ul = list(dict.fromkeys(key[0] for key in log.points))
    suspects = []
    if off := [m for m in counted if _is_far_off(m, log.points.get(m.point), targets_ul)]:
        last = off[-1]
        gave = f"gave {labels.delivered(last)} at the {volume(last.target_ul)} step"
        said = f"No. {last.index} {gave}." + f" Also far off: {_numbers(off[:-1])}." * (len(off) > 1)
        suspects.append(Suspects("volume", _indexes(off), f"{said} Check the volume setting."))
    if unfit := [m for m in counted if m.index in invalid_indexes]:
        room = any(not m.conditions_met for m in unfit)
        cause = "The room was out of limits" if room else "The balance showed too few digits"
        said = f"{cause} at {_numbers(unfit)}. Discard and repeat, or the run is invalid."
        suspects.append(Suspects("room" if room else "balance", _indexes(unfit), said))
    complete, counts = log.complete_points(repeats), Counter(m.target_ul for m in counted)
    volumes = []
    for target_ul in targets_ul:
        planned = [key for key in log.points if key[0] == target_ul]
        done = [complete[key] for key in planned if key in complete]
        progress = f"{counts[target_ul]} of {repeats * len(planned)}" if len(done) < len(planned) else None
        volumes.append(_volume_status(target_ul, done, progress, any(key[1] != 1 for key in planned)))
    return RunAlerts(tuple(suspects), tuple(volumes), any(map(_fails, complete.values())))


def pedal_reason(run: RunState, alerts: RunAlerts, index: int) -> str:
    """The reason with which a key discards the last weighing. Raises `InputError` if it must not.

    After a step that was not counted, the operator means that step, and would lose the good one before it.
    """
    if suspects := next((each for each in alerts.suspects if index in each.indexes), None):
        return suspects.reason
    if "was not counted" in (run.warning or ""):
        raise InputError(
            f"That step was not counted, so nothing was discarded. To discard no. {index}, use the button."
        )
    return DEFAULT_DISCARD_REASON


def _is_far_off(m: Measurement, point: Point | None, targets_ul: Collection[float]) -> bool:
    if (volume_ul := m.volume_ul) is None:
        return False
    error_ul, limit_ul = abs(volume_ul - m.target_ul), point.systematic_limit_ul if point else None
    if error_ul <= (LIMITS_OFF * limit_ul if limit_ul else 2 * SAME_VOLUME_SHARE * m.target_ul):
        return False
    others_ul = (other for other in targets_ul if other != m.target_ul)
    return error_ul > FAR_OFF_SHARE * m.target_ul or any(
        abs(volume_ul - other) < min(SAME_VOLUME_SHARE * other, error_ul) for other in others_ul
    )


def _fails(point: Point) -> bool:
    """By the comparisons with the limits, which an unfit room leaves as they are."""
    return not {point.systematic_verdict, point.random_verdict}.isdisjoint(("fail", "conditional_fail"))


def _volume_status(target_ul: float, done: list[Point], progress: str | None, channels: bool) -> Signal:
    name, failed = volume(target_ul), [point for point in done if _fails(point)]
    if failed and channels:
        numbers = list(dict.fromkeys(point.channel for point in failed))
        which = ", ".join(map(str, numbers)) if len(numbers) <= MAX_NAMED else None
        return Signal(f"{name} fails: {f'channel {which}' if which else f'{len(numbers)} channels'}", "bad")
    if failed:
        return Signal(f"{name} fails: {_excess(failed[0])}", "bad")
    if progress:
        return Signal(f"{name}: {progress}", "mute")
    verdict = labels.VERDICTS[worst(point.verdict for point in done)]
    return Signal(f"{name}: {verdict.text.lower()}", verdict.tone)


def _excess(point: Point) -> str:
    row = point_figures(point, point.stated_unit or "µl")
    if point.systematic_verdict in ("fail", "conditional_fail"):
        return f"{number(row.error_pct.value, signed=True)} %, limit ±{number(row.error_pct.limit)} %"
    return f"CV {number(row.cv_pct.value)} %, limit {number(row.cv_pct.limit)} %"


def _indexes(measurements: list[Measurement]) -> tuple[int, ...]:
    return tuple(m.index for m in measurements)


def _numbers(measurements: list[Measurement]) -> str:
    if len(measurements) > MAX_NAMED:
        return f"{len(measurements)} weighings, from no. {measurements[0].index}"
    return f"no. {', '.join(str(m.index) for m in measurements)}"
