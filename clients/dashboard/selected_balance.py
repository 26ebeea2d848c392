"""The balance that a page looks at, and its run."""

from aliquot.clients.bench_state import RunLog
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.metrology.result import Measurement
from aliquot.protocols.mqtt.state import RunState


class SelectedBalance:
    """Looks up the current run of one balance."""

    def __init__(self, page: PageSession, balance: str | None) -> None:
        self.page, self._chosen = page, balance

    @property
    def name(self) -> str:
        """The chosen balance; by default, the first with an open run when the page opened."""
        bench = self.page.bench
        if self._chosen not in (names := bench.balance_ids) and names:
            busy = (name for name in names if (run := bench.balance(name).run) and run.state == "running")
            self._chosen = next(busy, names[0])
        return self._chosen or ""

    @property
    def run(self) -> RunState | None:
        return self.page.bench.balance(self.name).run

    @property
    def open_run(self) -> RunState | None:
        return run if (run := self.run) and run.state in ("running", "checking") else None

    @property
    def last(self) -> Measurement | None:
        """The latest measurement of the open run."""
        log = self.log() if self.open_run else None
        return log.latest(self.name) if log else None

    def log(self) -> RunLog | None:
        run = self.run
        return self.page.bench_client.follow(self.page.bench_id, run.run_id) if run and run.run_id else None
