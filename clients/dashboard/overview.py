"""The front page: every bench, its room, and whether it is ready."""

from aliquot.clients import status_text
from aliquot.clients.bench_state import BenchState, BenchStates
from aliquot.clients.dashboard.frame import frame
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.room import RoomValues
from aliquot.clients.dashboard.widgets import box, link, pill, progress, set_class, show, text, url
from aliquot.clients.labels import Signal

MAX_LINES = 4


def overview(page: PageSession) -> None:
    states, cards = page.states, dict[str, _Card]()

    def lay_out(ids: list[str]) -> None:
        cards.clear()
        cards.update({bench_id: _Card(bench_id) for bench_id in ids})
        update()

    def update() -> None:
        none.set_visibility(not cards and not states.outage)
        for bench in states.benches:
            if card := cards.get(bench.id):
                card.update(states, bench)

    with frame(page, "Benches"):
        text("Benches", tag="h1")
        none = text("No bench is on this broker yet. Start one with: aliquot run CONFIG", "card empty")
        page.region("cards", lambda: [bench.id for bench in states.benches], lay_out)
        page.every(update, 0.5)


class _Card:
    def __init__(self, bench_id: str) -> None:
        with link("", url(bench_id), "card"):
            with box("line"):
                with box("grow"):
                    text(bench_id, "title", "h2")
                    self._about = text(classes="small")
                self._readiness = text(tag="span")
            self._values = RoomValues()
            self._details = box("stack tight")
        self._shown: object = None

    def update(self, states: BenchStates, bench: BenchState) -> None:
        assert bench.status
        about = (bench.status.lab, bench.status.procedure, "simulated" if bench.status.simulated else None)
        self._about.set_text(" · ".join(filter(None, about)))
        show(self._readiness, status_text.readiness(states, bench), "pill")
        self._values.update(states, bench)
        problems = status_text.problems(states, bench)
        if bench.conditions and states.room_is_fresh(bench):
            problems += [Signal(c.sentence, "warn") for c in bench.conditions.criteria if not c.ok]
        runs = {name: bench.balance(name).run for name in bench.balance_ids}
        if (content := (problems, runs, states.presence(bench))) == self._shown:
            return
        self._shown = content
        with self._details.clear():
            for name, run in list(runs.items())[:MAX_LINES]:
                with box("stack tight ruled fades") as lines, box("line"):
                    text(f"Balance {name}", "soft grow")
                    pill(status_text.activity(run)).classes("clipped")
                set_class(lines, "stale", states.presence(bench) != "online")
                if run and run.state in ("running", "checking"):
                    with lines:
                        progress(run.done / max(1, run.total))
            if len(runs) > MAX_LINES:
                text(f"and {len(runs) - MAX_LINES} more balances", "small")
            for problem in problems[:MAX_LINES]:
                text(problem.text, f"notice slim {problem.tone}")
