"""The runs that a document reports, with their approvals, and the check that two form a pair."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Self

from aliquot.certificates.figures import PointFigures, figures_of
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Device
from aliquot.metrology.result import Result
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt.records import Approval


@dataclass(frozen=True)
class CertifiedRun:
    """A result with its latest approval, and the number of the certificate that replaced it."""

    result: Result
    approval: Approval | None
    replaced_by: str | None

    @cached_property
    def figures(self) -> list[PointFigures]:
        return figures_of(self.result)

    @property
    def partial(self) -> bool:
        """A calibration that left out some of the device's channels or volumes."""
        left_out = any(d.code in ("fewer_channels", "fewer_volumes") for d in self.result.deviations)
        return left_out and self.result.purpose == "calibration"

    @property
    def sort_key(self) -> tuple[datetime, bool, int]:
        """Orders runs by time. On a tie, as left follows as found and a correction its original."""
        ended = self.period[1] if self.period else datetime.min.replace(tzinfo=UTC)
        return ended, self.result.stage == "as-left", self.replaced_by is None

    @cached_property
    def period(self) -> tuple[datetime, datetime] | None:
        """The first and the last time on record, in UTC."""
        result = self.result
        times = [t for t in (result.started, result.finished, *(m.time for m in result.measurements)) if t]
        return (utc(min(times)), utc(max(times))) if times else None


def utc(time: datetime) -> datetime:
    try:
        return time.astimezone(UTC)
    except OverflowError:
        raise InputError(f"The time {time.isoformat()} is off the calendar. Correct it.") from None


def runs_of(
    results: Sequence[Result], approvals: Sequence[Approval], replaced_by: Mapping[str, str]
) -> list[CertifiedRun]:
    if not results:
        raise InputError("There is no result to report. Give at least one.")
    latest = {a.certificate_number: a for a in sorted(approvals, key=lambda a: a.time)}
    return [
        CertifiedRun(r, latest.get(r.certificate_number or ""), replaced_by.get(r.certificate_number or ""))
        for r in results
    ]


def refuse_tuning(runs: Sequence[CertifiedRun]) -> None:
    for run in runs:
        if run.result.purpose == "tuning":
            raise InputError(
                f"The run {shown(run.result.run_id)} was for tuning, so it has no certificate or label. "
                "Export its weighings as CSV or JSON, get its correction with `aliquot curve`, "
                "or make a run whose purpose is calibration."
            )


@dataclass(frozen=True)
class Subject:
    """One calibration of one device: a single run, or as found and then as left."""

    runs: tuple[CertifiedRun, ...]

    @classmethod
    def of(cls, runs: Sequence[CertifiedRun]) -> Self:
        refuse_tuning(runs)
        if not all(run.result.points for run in runs):
            raise InputError("A result has no test points. Use the result as it was made.")
        ordered = sorted(runs, key=lambda run: run.result.stage == "as-left")
        for run in ordered[1:]:
            _check_same_device(ordered[0].result.device, run.result.device)
        if len(ordered) > 2:
            raise InputError(
                f"A certificate holds one result, or two for as found and as left, not {len(ordered)}. "
                "Make several certificates; CSV and JSON take any number."
            )
        if len(ordered) == 2:
            _check_pair(*ordered)
        return cls(tuple(ordered))

    @property
    def results(self) -> list[Result]:
        return [run.result for run in self.runs]

    @property
    def last(self) -> Result:
        return self.runs[-1].result

    @property
    def paired(self) -> bool:
        return len(self.runs) == 2

    @property
    def number(self) -> str | None:
        """The certificate number. A pair has both numbers, since each alone names another document."""
        numbers = [result.certificate_number for result in self.results]
        return " + ".join(dict.fromkeys(filter(None, numbers))) if all(numbers) else None

    @property
    def period(self) -> tuple[datetime, datetime] | None:
        times = [time for run in self.runs for time in run.period or ()]
        return (min(times), max(times)) if times else None

    @property
    def issued(self) -> datetime | None:
        """The time of the last approval, once every run has one."""
        times = [run.approval.time for run in self.runs if run.approval]
        return utc(max(times)) if len(times) == len(self.runs) else None


def _check_same_device(first: Device, second: Device) -> None:
    for key in ("id", "kind", "nominal_ul", "channels", "serial_number"):
        ours, theirs = getattr(first, key), getattr(second, key)
        if ours != theirs and None not in (ours, theirs):
            raise InputError(
                f"The results are of two different devices: one has the {key} {shown(ours)}, "
                f"the other {shown(theirs)}. Make a certificate for each, or correct the entry that is wrong."
            )


def _check_pair(found: CertifiedRun, left: CertifiedRun) -> None:
    if found.result.stage == left.result.stage:
        raise InputError(
            f"Both results are {found.result.stage}. Give one as-found and one as-left result "
            "(the `stage` of the run), or make a certificate for each."
        )
    if found.period and left.period and left.period[1] < found.period[0]:
        raise InputError(
            "The as-left run was over before the as-found run began, so they are not one calibration. "
            "Make a certificate for each."
        )
