"""The balance that a page looks at, and its run."""

from aliquot.clients.bench_state import RunLog
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.metrology.result import Measurement
from aliquot.protocols.mqtt.state import RunState


class SelectedBalance:
    def __init__(self, page_session: PageSession, balance: str | None) -> None:
        self.page_session, self._chosen = page_session, balance

    @property
    def name(self) -> str:
        """Unless one is chosen: the first that is at work when the page opens. It then stays."""
        bench = self.page_session.bench
        if self._chosen not in (names := bench.balance_ids) and names:
            busy = (name for name in names if (run := bench.balance(name).run) and run.state == "running")
            self._chosen = next(busy, names[0])
        return self._chosen or ""

    @property
    def run(self) -> RunState | None:
        return self.page_session.bench.balance(self.name).run

    @property
    def open_run(self) -> RunState | None:
        return run if (run := self.run) and run.state in ("running", "checking") else None

    @property
    def last(self) -> Measurement | None:
        """Of the open run."""
        log = self.log() if self.open_run else None
        return log.latest(self.name) if log else None

    def log(self) -> RunLog | None:
        run = self.run
        return (
            self.page_session.link.follow(self.page_session.bench_id, run.run_id)
            if run and run.run_id
            else None
        )
