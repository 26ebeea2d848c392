"""The card that tells the operator what to do next, in large type, with its buttons."""

import re
from collections.abc import Callable
from typing import NamedTuple

from aliquot.certificates.figures import fixed
from aliquot.clients import labels, status_text
from aliquot.clients.dashboard import dialogs
from aliquot.clients.dashboard.downloads import download_url
from aliquot.clients.dashboard.frame import locked_out
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.widgets import (
    ButtonStyle,
    box,
    button,
    notice,
    progress,
    set_class,
    set_progress,
    text,
    url,
)
from aliquot.clients.labels import Signal
from aliquot.protocols.mqtt.state import RunState

MAX_ROOM_PROBLEMS = 3


class _Instructions(NamedTuple):
    cue: Signal
    progress: str
    before: str
    headline: str
    after: str = ""
    notices: tuple[Signal, ...] = ()


class _Buttons(NamedTuple):
    balance: str
    state: str
    run_id: str | None
    device_id: str | None
    all_weighed: bool
    discardable: bool
    unlocked: bool
    online: bool


def prompt_card(selected: SelectedBalance) -> None:
    page = selected.page

    def update(shown: _Instructions) -> None:
        band.classes(replace=f"cue {shown.cue.tone}")
        set_class(body, "done", shown.cue == status_text.HANDS_OFF)
        cue.set_text(shown.cue.text)
        count.set_text(shown.progress)
        for label, words in ((before, shown.before), (headline, shown.headline), (after, shown.after)):
            label.set_text(words)
        with notices.clear():
            for signal in shown.notices:
                notice(signal)

    def measure() -> None:
        run = selected.open_run
        set_progress(filled, run.done / max(1, run.total) if run else 0)
        set_class(card, "stale", not page.online)
        set_class(card, "resting", run is None)
        set_class(before, "new", bool(run and (run.change_tip or run.repeat == 1)))

    with box("card stage", "section") as card:
        with box() as band:
            cue, count = text().props("role=status"), text(classes="count")
        with box("orders fades") as body:
            before, headline, after = text(classes="prepare"), text(classes="prompt"), text(classes="prepare")
            notices = box("stack tight")
        filled = progress(0, "fades")
        with box("foot line"):
            with box("grow about"):
                last, about = text(classes="last fades"), text(classes="small")
            page.region("line", lambda: _buttons(selected), lambda state: _build_buttons(selected, state))
    page.on_change(lambda: _instructions(selected), update)
    page.every(measure)
    page.on_change(lambda: _about(selected), about.set_text)
    page.on_change(lambda: _last(selected), last.set_text)


def _instructions(selected: SelectedBalance) -> _Instructions:
    page, run = selected.page, selected.run
    if run and selected.open_run:
        before, action = _split_prompt(run)
        notices = [Signal(run.warning, "warn")] if run.warning else []
        notices += [Signal(status_text.room_failure(run), "bad")] if run.failed_criteria else []
        cue = status_text.operator_status(page.states, page.bench, selected.name)
        if run.waiting_for == "finish":
            return _Instructions(
                cue,
                _count(run),
                "",
                "Finish the run.",
                "Or discard a measurement to repeat it.",
                tuple(notices),
            )
        # Glassware is put on and taken off, so the operator must see which weight counts as the tare.
        tare = fixed(run.tare_g, status_text.decimals_g(page.bench, selected.name))
        after = f"The tare is {tare} g." if run.lifted and run.tare_g is not None else ""
        return _Instructions(cue, _count(run), before, action, after, tuple(notices))
    readiness, problems = (status_text.readiness(page.states, page.bench), _room_problems(page))
    if run and run.state == "finished" and run.verdict and page.online:
        verdict = labels.VERDICTS[run.verdict]
        room_failure = (Signal(status_text.room_failure(run), "bad"),) if run.failed_criteria else ()
        return _Instructions(
            Signal("Finished", verdict.tone),
            _count(run),
            "",
            f"{run.device_id}: {verdict.text.lower()}",
            f"Certificate {run.certificate_number}",
            room_failure,
        )
    if not page.online:
        return _Instructions(readiness, "", "", "No contact with the bench.")
    aborted = f"The run of {run.device_id} was aborted." if run and run.state == "aborted" else ""
    if readiness.tone == "good":
        return _Instructions(readiness, "", aborted, "Ready to calibrate.")
    return _Instructions(readiness, "", aborted, "Not ready to calibrate.", notices=problems)


def _split_prompt(run: RunState) -> tuple[str, str]:
    """The preparation, and the action in large type. A wrong channel goes unnoticed, so that is large too."""
    *before, action = re.split(r"(?<=\.) (?=[A-Z])", run.prompt or "")
    if before and before[0] == f"Channel {run.channel}.":
        return " ".join(before[1:]), f"Channel {run.channel}: {action[0].lower()}{action[1:]}"
    return " ".join(before), action


def _count(run: RunState) -> str:
    return f"{run.done} of {run.total}"


def _room_problems(page: PageSession) -> tuple[Signal, ...]:
    conditions = page.bench.conditions
    failing = [criterion for criterion in conditions.criteria if not criterion.ok] if conditions else []
    return tuple(Signal(f"{c.sentence} {status_text.advice(c)}", "warn") for c in failing[:MAX_ROOM_PROBLEMS])


def _last(selected: SelectedBalance) -> str:
    last = selected.last
    return f"No. {last.index}: {'discarded' if last.discarded else labels.delivered(last)}" if last else ""


def _about(selected: SelectedBalance) -> str:
    run, status = selected.open_run, selected.page.bench.status
    parts = ["simulated" if status and status.simulated else None]
    if run:
        log = selected.log()
        request = log.record.request if log and log.record else None
        parts[:0] = [
            run.device_id,
            request.stage if request else None,
            run.procedure,
            request.operator if request else None,
            "driven by a rig" if run.mode == "triggered" else None,
        ]
    line = " · ".join(filter(None, parts))
    return line if run else line.capitalize()


def _buttons(selected: SelectedBalance) -> _Buttons:
    page, run = selected.page, selected.run
    known = (
        (run.state, run.run_id, run.device_id, run.done >= run.total) if run else ("idle", None, None, False)
    )
    discardable = (last := selected.last) is not None and not last.discarded
    return _Buttons(selected.name, *known, discardable, page.unlocked, page.online)


def _build_buttons(selected: SelectedBalance, state: _Buttons) -> None:
    page, bench_id = selected.page, selected.page.bench_id

    def on_run(dialog: Callable[[PageSession, str, RunState], None]) -> Callable[[], None]:
        return lambda: dialog(page, selected.name, run) if (run := selected.open_run) else None

    def discard_last() -> None:
        if (run := selected.open_run) and (last := selected.last) and not last.discarded:
            dialogs.discard(page, selected.name, run, last)

    if not state.online:
        return
    if state.state == "finished" and state.run_id:
        button("Certificate PDF", download_url(bench_id, [state.run_id], "pdf"), "main", "download")
        button("Details", url(bench_id, "run", id=state.run_id))
    if not state.unlocked:
        locked_out(page)
    elif state.state in ("running", "checking"):
        if state.state == "running":
            button("Discard last", discard_last).set_enabled(state.discardable)
        button("Abort", on_run(dialogs.abort))
        if state.state == "running":
            button("Finish", on_run(dialogs.finish), "main" if state.all_weighed else "plain")
    else:
        if state.state == "finished":
            button("Next device", url(bench_id, "start", balance=state.balance, like=state.run_id))
        style: ButtonStyle = "plain" if state.state == "finished" else "main"
        button("New calibration", url(bench_id, "start", balance=state.balance), style, "add")
