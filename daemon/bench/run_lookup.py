"""Finding the balance and the run that a request means."""

from collections.abc import Mapping, Sequence

from aliquot.daemon.bench.controllers import Controller
from aliquot.daemon.bench.recorder import Recorder
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt import requests
from aliquot.records.errors import RefusalError
from aliquot.records.run import Run


class RunLookup:
    """Resolves the optional `balance` and `run_id` of a request, or refuses it."""

    def __init__(self, controllers: Mapping[str, Controller], recorder: Recorder) -> None:
        self.controllers, self._recorder = controllers, recorder

    def controller(self, request: requests.BalanceRequest) -> Controller:
        names = ", ".join(self.controllers)
        if request.balance is None and len(self.controllers) > 1:
            raise RefusalError(
                "bad_request", f"This bench has several balances; set `balance` to one of {names}."
            )
        if controller := self.controllers.get(request.balance or next(iter(self.controllers))):
            return controller
        raise RefusalError("not_found", f"There is no balance {shown(request.balance)}; use one of {names}.")

    def controller_of_run(self, request: requests.RunRequest) -> Controller:
        run = self.implied_run(request)
        if run and not self.controllers_of(run):
            raise RefusalError(
                "not_found",
                f"The balance {run.balances[0]} of this run is no longer in the config. Put it back, or send "
                "`finish` or `abort`.",
            )
        sole = self.controllers.get(run.balances[0]) if run and len(run.balances) == 1 else None
        controller = sole or self.controller(request)
        _require_run(request, controller.job.run_id if controller.job else None)
        return controller

    def controllers_of(self, run: Run) -> list[Controller]:
        return [controller for name, controller in self.controllers.items() if name in run.channels]

    def latest_run(self, request: requests.BalanceRequest) -> Run:
        latest = {run.id: run for run in self._recorder.runs.values()}
        if run := _sole_spanning(request, self._recorder.open_runs() or list(latest.values())):
            return run
        balance = self.controller(request).balance
        if (run := self._recorder.runs.get(balance)) is None:
            raise RefusalError("no_run", f"There has been no run on {balance} yet.")
        return run

    def implied_run(self, request: requests.RunRequest) -> Run | None:
        """The open run that a request means, if it names no balance or one that has left the config."""
        runs = self._recorder.open_runs()
        if request.balance is not None:
            gone = request.balance not in self.controllers
            run = next((run for run in runs if gone and request.balance in run.channels), None)
            if run is None:
                return None
        elif request.run_id is None:
            return _sole_spanning(request, runs)
        else:
            run = next((run for run in runs if run.id == request.run_id), None)
        _require_run(request, run.id if run else None)
        return run

    def open_run(self, request: requests.RunRequest) -> Run:
        if run := self.implied_run(request):
            return run
        balance = self.controller_of_run(request).balance
        if (run := self._recorder.runs.get(balance)) is None or run.state != "running":
            raise RefusalError("no_run", f"No run is open on {balance}; send `start` first.")
        return run


def require_idle(controller: Controller) -> None:
    if controller.job:
        what = f"The run {controller.job.run_id}" if controller.job.run_id else "A balance check"
        raise RefusalError("busy", f"{what} is open on {controller.balance}; finish or abort it first.")
    controller.require_free()


def _sole_spanning(request: requests.BalanceRequest, runs: Sequence[Run]) -> Run | None:
    """The only open run, if it uses several balances. A request then need not name a balance."""
    return runs[0] if request.balance is None and len(runs) == 1 and len(runs[0].balances) > 1 else None


def _require_run(request: requests.RunRequest, open_id: str | None) -> None:
    if request.run_id not in (None, open_id):
        raise RefusalError(
            "no_run", f"The run {shown(request.run_id)} is not open here; `get_run` tells how it ended."
        )
