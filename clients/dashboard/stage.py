"""What to do next, large enough to read with a pipette in hand, and the buttons that go with it."""

import re
from collections.abc import Callable
from typing import NamedTuple

from aliquot.clients import status_text
from aliquot.clients.dashboard import controls
from aliquot.clients.dashboard.downloads import download_url
from aliquot.clients.dashboard.frame import locked_out
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.widgets import Weight, advance, box, button, flag, notice, progress, text, url
from aliquot.clients.status_text import Signal
from aliquot.protocols.mqtt.state import RunState

MAX_OBJECTIONS = 3


class _Orders(NamedTuple):
    cue: Signal
    tally: str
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


def stage_card(selected: SelectedBalance) -> None:
    page_session = selected.page_session

    def update(orders: _Orders) -> None:
        band.classes(replace=f"cue {orders.cue.tone}")
        flag(body, "done", orders.cue == status_text.HANDS_OFF)
        cue.set_text(orders.cue.text)
        count.set_text(orders.tally)
        for label, words in ((before, orders.before), (headline, orders.headline), (after, orders.after)):
            label.set_text(words)
        with notices.clear():
            for signal in orders.notices:
                notice(signal)

    def measure() -> None:
        run = selected.open_run
        advance(filled, run.done / max(1, run.total) if run else 0)
        flag(card, "stale", not page_session.online)
        flag(card, "resting", run is None)
        flag(before, "new", bool(run and (run.change_tip or run.repeat == 1)))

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
            page_session.region(
                "line", lambda: _buttons(selected), lambda state: _build_buttons(selected, state)
            )
    page_session.on_change(lambda: _orders(selected), update)
    page_session.every(measure)
    page_session.on_change(lambda: _about(selected), about.set_text)
    page_session.on_change(lambda: _last(selected), last.set_text)


def _orders(selected: SelectedBalance) -> _Orders:
    page_session, run = selected.page_session, selected.run
    if run and selected.open_run:
        before, action = _parted(run)
        notices = [Signal(run.warning, "warn")] if run.warning else []
        notices += [Signal(status_text.spoilt(run), "bad")] if run.failed_criteria else []
        cue = status_text.cue(page_session.states, page_session.bench, selected.name)
        if run.waiting_for == "finish":
            return _Orders(
                cue,
                _count(run),
                "",
                "Finish the run.",
                "Or discard a measurement to repeat it.",
                tuple(notices),
            )
        # Glassware is put on and taken off, so the operator must see which weight counts as the tare.
        tare = status_text.fixed(run.tare_g, status_text.decimals_g(page_session.bench, selected.name))
        after = f"The tare is {tare} g." if run.lifted and run.tare_g is not None else ""
        return _Orders(cue, _count(run), before, action, after, tuple(notices))
    standing, objections = (
        status_text.standing(page_session.states, page_session.bench),
        _objections(page_session),
    )
    if run and run.state == "finished" and run.verdict and page_session.online:
        verdict = status_text.VERDICTS[run.verdict]
        spoilt = (Signal(status_text.spoilt(run), "bad"),) if run.failed_criteria else ()
        return _Orders(
            Signal("Finished", verdict.tone),
            _count(run),
            "",
            f"{run.device_id}: {verdict.text.lower()}",
            f"Certificate {run.certificate_number}",
            spoilt,
        )
    if not page_session.online:
        return _Orders(standing, "", "", "No contact with the bench.")
    aborted = f"The run of {run.device_id} was aborted." if run and run.state == "aborted" else ""
    if standing.tone == "good":
        return _Orders(standing, "", aborted, "Ready to calibrate.")
    return _Orders(standing, "", aborted, "Not ready to calibrate.", notices=objections)


def _parted(run: RunState) -> tuple[str, str]:
    """The preparation, and the action in large type. A wrong channel goes unnoticed, so that is large too."""
    *before, action = re.split(r"(?<=\.) (?=[A-Z])", run.prompt or "")
    if before and before[0] == f"Channel {run.channel}.":
        return " ".join(before[1:]), f"Channel {run.channel}: {action[0].lower()}{action[1:]}"
    return " ".join(before), action


def _count(run: RunState) -> str:
    return f"{run.done} of {run.total}"


def _objections(page_session: PageSession) -> tuple[Signal, ...]:
    conditions = page_session.bench.conditions
    failing = [criterion for criterion in conditions.criteria if not criterion.ok] if conditions else []
    return tuple(Signal(f"{c.sentence} {status_text.advice(c)}", "warn") for c in failing[:MAX_OBJECTIONS])


def _last(selected: SelectedBalance) -> str:
    last = selected.last
    return (
        f"No. {last.index}: {'discarded' if last.discarded else status_text.delivered(last)}" if last else ""
    )


def _about(selected: SelectedBalance) -> str:
    run, status = selected.open_run, selected.page_session.bench.status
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
    page_session, run = selected.page_session, selected.run
    known = (
        (run.state, run.run_id, run.device_id, run.done >= run.total) if run else ("idle", None, None, False)
    )
    discardable = (last := selected.last) is not None and not last.discarded
    return _Buttons(selected.name, *known, discardable, page_session.unlocked, page_session.online)


def _build_buttons(selected: SelectedBalance, state: _Buttons) -> None:
    page_session, bench_id = selected.page_session, selected.page_session.bench_id

    def on_run(dialog: Callable[[PageSession, str, RunState], None]) -> Callable[[], None]:
        return lambda: dialog(page_session, selected.name, run) if (run := selected.open_run) else None

    def discard_last() -> None:
        if (run := selected.open_run) and (last := selected.last) and not last.discarded:
            controls.discard(page_session, selected.name, run, last)

    if not state.online:
        return
    if state.state == "finished" and state.run_id:
        button("Certificate PDF", download_url(bench_id, [state.run_id], "pdf"), "main", "download")
        button("Details", url(bench_id, "run", id=state.run_id))
    if not state.unlocked:
        locked_out(page_session)
    elif state.state in ("running", "checking"):
        if state.state == "running":
            button("Discard last", discard_last).set_enabled(state.discardable)
        button("Abort", on_run(controls.abort))
        if state.state == "running":
            button("Finish", on_run(controls.finish), "main" if state.all_weighed else "plain")
    else:
        if state.state == "finished":
            button("Next device", url(bench_id, "start", balance=state.balance, like=state.run_id))
        weight: Weight = "plain" if state.state == "finished" else "main"
        button("New calibration", url(bench_id, "start", balance=state.balance), weight, "add")
