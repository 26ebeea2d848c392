"""The balance that a page looks at, and its run."""

from aliquot.clients.bench_state import RunLog
from aliquot.clients.dashboard.page_session import PageSession
from aliquot.clients.dashboard.workplace import Workplace
from aliquot.metrology.planning.specification import Device
from aliquot.metrology.result import Measurement, Result
from aliquot.protocols.mqtt.state import RunState, WaitingFor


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

    @property
    def waiting_for(self) -> WaitingFor | None:
        return run.waiting_for if (run := self.open_run) else None

    @property
    def repeats(self) -> int:
        """As planned for each point of the run."""
        run, log = self.run, self.log()
        return log.repeats(run) if run and log else 1

    @property
    def result(self) -> Result | None:
        """Of the balance's last run, while no other is open."""
        log = None if self.open_run else self.log()
        return log.record.result if log and log.record else None

    @property
    def workplace(self) -> Workplace:
        return self.page.workplace(self.name)

    def balance_keys(self, device: Device) -> dict[str, str]:
        """The `balance` of a `start`. A bench with a balance under each channel chooses them itself."""
        by_channel = device.channels > 1 and any(
            state.channel for state in self.page.bench.listed_instruments
        )
        return {} if by_channel else {"balance": self.name}

    def log(self) -> RunLog | None:
        run = self.run
        return self.page.bench_client.follow(self.page.bench_id, run.run_id) if run and run.run_id else None
