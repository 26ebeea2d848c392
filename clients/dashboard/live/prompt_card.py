"""The card that tells the operator what to do next, in large type, and the sounds that go with it."""

from aliquot.clients import labels, status_text
from aliquot.clients.dashboard.live import instructions
from aliquot.clients.dashboard.live.actions import Actions
from aliquot.clients.dashboard.live.instructions import Instructions
from aliquot.clients.dashboard.live.sounds import Audible, sounds_between
from aliquot.clients.dashboard.live.typed_weighing import typed_weighing
from aliquot.clients.dashboard.selected_balance import SelectedBalance
from aliquot.clients.dashboard.widgets import box, notice, pill, progress, set_class, set_progress, text


def prompt_card(selected: SelectedBalance) -> None:
    page, actions = selected.page, Actions(selected)
    heard: Audible | None = None

    def current() -> Instructions:
        if run := selected.open_run:
            countdown_s = actions.countdown_s()
            return instructions.during_run(
                page.states, page.bench, run, actions.alerts, selected.last, countdown_s
            )
        return instructions.between_runs(page.states, page.bench, selected.name, selected.result)

    def show(shown: Instructions) -> None:
        band.classes(replace=f"cue {shown.band.tone}")
        set_class(body, "done", shown.band == status_text.HANDS_OFF)
        status.set_text(shown.band.text)
        count.set_text(shown.progress)
        for label, words in ((before, shown.before), (headline, shown.headline), (after, shown.after)):
            label.set_text(words)
        with notices.clear():
            for signal in shown.notices:
                notice(signal).classes("slim")

    def update() -> None:
        nonlocal heard
        run, now = selected.open_run, _audible(selected, actions, current())
        set_progress(filled, run.done / max(1, run.total) if run else 0)
        set_class(card, "stale", not page.online)
        set_class(card, "resting", run is None)
        set_class(card, "complete", bool(run and instructions.is_complete(run)))
        set_class(before, "new", now.must_change)
        for sound in sounds_between(heard or now, now):
            page.play(sound)
        heard = now

    with box("card stage", "section") as card:
        with box() as band:
            status, count = text().props("role=status"), text(classes="count")
        with box("orders fades") as body:
            before, headline, after = text(classes="prepare"), text(classes="prompt"), text(classes="after")
            page.region("line volumes", lambda: actions.alerts.volumes, lambda found: list(map(pill, found)))
            notices = box("stack tight")
            actions.add_panels()
            typed_weighing(selected)
        filled = progress(0, "fades")
        with box("foot line"):
            with box("grow about"):
                last, about = text(classes="last fades"), text(classes="small")
            actions.add_buttons()
    page.on_change(current, show)
    page.every(update)
    page.on_change(lambda: _about(selected), about.set_text)
    page.on_change(lambda: _last(selected), last.set_text)


def _audible(selected: SelectedBalance, actions: Actions, shown: Instructions) -> Audible:
    run, last = selected.run, selected.last
    if run is None:
        return Audible()
    if not selected.open_run:
        bad = run.state == "finished" and shown.band.tone == "bad"
        passed = run.state == "finished" and shown.band.tone == "good"
        return Audible(
            run.run_id, run.done, alarms=frozenset({f"verdict {run.run_id}"} if bad else ()), passed=passed
        )
    alarms = {
        f"{suspects.cause} {index}" for suspects in actions.alerts.suspects for index in suspects.indexes
    }
    alarms |= {volume.text.partition(":")[0] for volume in actions.alerts.volumes if volume.tone == "bad"}
    if run.warning and run.waiting_for != "room":  # the room's sentence changes with every reading
        alarms.add(run.warning)
    if run.waiting_for in ("room", "balance", "storage") or not selected.page.online:
        alarms.add("stop")
    moved = last is None or (last.target_ul, last.channel) != (run.target_ul, run.channel)
    must_change = run.state == "running" and (run.change_tip or moved)
    return Audible(
        run.run_id,
        run.done,
        (shown.band.tone == "good" or shown.band == instructions.WARNED)
        and not instructions.is_complete(run),
        must_change,
        frozenset(alarms),
    )


def _last(selected: SelectedBalance) -> str:
    last = selected.last
    return f"No. {last.index}: {'discarded' if last.discarded else labels.delivered(last)}" if last else ""


def _about(selected: SelectedBalance) -> str:
    run, status, log = selected.open_run, selected.page.bench.status, selected.log()
    parts: list[str | None] = []
    if run:
        by_rig = run.mode == "triggered" and selected.page.bench.is_continuous(selected.name)
        parts += [run.device_id, run.procedure, "driven by a rig" if by_rig else None]
        if request := log and log.record and log.record.request:
            purpose = "density" if request.density else labels.stage(request.stage, run.purpose)
            liquid = request.liquid.name if request.liquid and request.liquid.name != "water" else None
            parts[1:1] = [
                labels.device(request.device),
                purpose,
                liquid,
                "own limits" if request.limits else None,
            ]
            parts.append(request.operator)
    parts.append("simulated" if status and status.simulated else None)
    line = " · ".join(filter(None, parts))
    return line if run else line.capitalize()
