"""What the Live page's large card says, from the bench's state. No I/O."""

import math
import re
from typing import NamedTuple

from aliquot.certificates.figures import fixed, volume
from aliquot.clients import labels, status_text
from aliquot.clients.bench_state import BenchState, BenchStates
from aliquot.clients.dashboard.live.alerts import RunAlerts
from aliquot.clients.labels import Signal
from aliquot.metrology.adjustment import adjustment_for
from aliquot.metrology.result import Measurement, Result
from aliquot.protocols.mqtt.state import RunState

MAX_NOTICES = 3
WARNED = Signal("Read the warning, then go ahead", "warn")
CHECK_THE_VOLUME = Signal("Stop: check the volume setting", "bad")


class Instructions(NamedTuple):
    """The coloured band, and the text below it from top to bottom."""

    band: Signal
    progress: str
    before: str
    headline: str
    after: str = ""
    notices: tuple[Signal, ...] = ()


def is_complete(run: RunState) -> bool:
    return run.state == "running" and run.done >= run.total and not status_text.is_open_ended(run)


def during_run(
    states: BenchStates,
    bench: BenchState,
    run: RunState,
    alerts: RunAlerts,
    last: Measurement | None,
    countdown_s: float | None,
) -> Instructions:
    band, count = status_text.operator_status(states, bench, run.balance), status_text.count(run)
    notices = [Signal(status_text.without_request_keys(run.warning), "warn")] if run.warning else []
    if run.failed_criteria and not run.invalid_indexes:
        notices.append(Signal(status_text.room_failure(run), "bad"))
    if (
        band.tone != "bad"
        and last
        and any(s.cause == "volume" and last.index in s.indexes for s in alerts.suspects)
    ):
        band = CHECK_THE_VOLUME
    elif band.tone == "good" and run.warning:  # such as a delivery too small to count, from a wrong setting
        band = WARNED
    if is_complete(run) and states.presence(bench) == "online" and run.waiting_for != "storage":
        return _complete(run, alerts, countdown_s)._replace(progress=count, notices=tuple(notices))
    if run.waiting_for == "room":
        headline = f"Wait {labels.duration(run.wait_s)}." if run.wait_s else "Do not pipette."
        if bench.values_to_enter:
            return Instructions(band, count, "", "Enter the room's values.")
        if any(suspects.cause == "room" for suspects in alerts.suspects):
            headline = "Discard, then wait."  # while that weighing counts, the run's span stays too wide
        return Instructions(band, count, "", headline, notices=tuple(notices))
    before, action = _split_prompt(run)
    if band == CHECK_THE_VOLUME:
        before, action = "", f"This step needs {volume(last.target_ul if last else None)}."
    # Glassware is put on and taken off, so the operator must see which weight counts as the tare.
    tare = fixed(run.tare_g, status_text.decimals_g(bench, run.balance))
    after = f"The tare is {tare} g." if run.lifted and run.tare_g is not None else ""
    return Instructions(band, count, before, action, after, tuple(notices))


def _complete(run: RunState, alerts: RunAlerts, countdown_s: float | None) -> Instructions:
    if alerts.suspects or run.failed_criteria:
        return Instructions(
            Signal("All weighed, but look again", "bad"), "", "", "Discard, or finish as it is."
        )
    band = Signal("All weighed: it fails", "bad") if alerts.failing else Signal("All weighed", "good")
    if not alerts.failing and {volume.tone for volume in alerts.volumes} != {"good"}:
        band = band._replace(tone="busy")  # the last figures have not come, or there are no limits
    if run.waiting_for == "settling":
        then = "" if countdown_s is None else " The run then finishes by itself."
        return Instructions(band, "", "", "Leave the pan alone.", f"The last value is settling.{then}")
    if countdown_s:
        return Instructions(band, "", "", f"Finishing in {math.ceil(countdown_s)} s.")
    return Instructions(band, "", "", "Finish the run." if countdown_s is None else "Finishing.")


def between_runs(states: BenchStates, bench: BenchState, name: str, result: Result | None) -> Instructions:
    """`result` is that of the balance's last run, once it has been fetched."""
    run, readiness = bench.balance(name).run, status_text.readiness(states, bench, name)
    if states.presence(bench) != "online":
        return Instructions(readiness, "", "", "No contact with the bench.")
    notices = () if bench.values_to_enter else _room_problems(bench)
    if run and run.state == "finished" and run.verdict:
        verdict = labels.VERDICTS[run.verdict]
        if result and (result.density or run.purpose != "tuning"):
            notices = (*labels.result_remarks(result)[:MAX_NOTICES], *notices)
        if run.purpose == "tuning":
            return Instructions(Signal("Finished", "mute"), "", "", f"{run.device_id}: finished", "", notices)
        if run.verdict == "invalid" and result:
            notices = (*(Signal(d.text, "bad") for d in result.deviations[:MAX_NOTICES]), *notices)
        advice = result and adjustment_for(result)
        headline = f"{run.device_id}: {verdict.text.lower()}"
        number = f"Certificate {run.certificate_number}"
        return Instructions(
            Signal("Finished", verdict.tone), number, "", headline, advice.sentence if advice else "", notices
        )
    aborted = f"The run of {run.device_id} was aborted." if run and run.state == "aborted" else ""
    ready = readiness.tone == "good" or readiness == status_text.VALUES_NEEDED
    return Instructions(
        readiness, "", aborted, f"{'Ready' if ready else 'Not ready'} to calibrate.", "", notices
    )


def _split_prompt(run: RunState) -> tuple[str, str]:
    """The preparation, and the action in large type. A wrong channel goes unnoticed, so that is large too."""
    *before, action = re.split(r"(?<=\.) (?=[A-Z])", run.prompt or "")
    if before and before[0] == f"Channel {run.channel}.":
        return " ".join(before[1:]), f"Channel {run.channel}: {action[0].lower()}{action[1:]}"
    return " ".join(before), action


def _room_problems(bench: BenchState) -> tuple[Signal, ...]:
    failing = [c for c in bench.conditions.criteria if not c.ok] if bench.conditions else []
    return tuple(Signal(f"{c.sentence} {status_text.advice(c)}", "warn") for c in failing[:MAX_NOTICES])
