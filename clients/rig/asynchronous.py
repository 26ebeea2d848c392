"""The rig client for asyncio. `blocking.Rig` has the same methods."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

from aliquot.clients.rig.answers import parse_answer
from aliquot.clients.rig.connection import BenchConnection
from aliquot.clients.rig.progress import RunProgress
from aliquot.clients.rig.record_calls import RecordCalls
from aliquot.clients.rig.values import BenchEvent, Step
from aliquot.clients.session import TIMEOUT_S, Reply, RequestError, Session
from aliquot.config.mqtt import MqttSettings
from aliquot.metrology.balance_check import ReferenceWeight
from aliquot.metrology.curve import Curve, fit_curve
from aliquot.metrology.planning.plan import PointKey
from aliquot.metrology.planning.specification import Device, Override
from aliquot.metrology.result import Measurement, Result
from aliquot.protocols.curves import export_curve
from aliquot.protocols.mqtt import events, records, requests
from aliquot.protocols.mqtt.state import BenchStatus

_BUSY_PAUSE_S = 0.5

T = TypeVar("T")


class AsyncRig(RecordCalls):
    """One bench, as a robot sees it. Every call may raise `RequestError`.

    `balance` is the default where the bench has several. A request outlasts an outage of `timeout_s`.
    """

    def __init__(
        self,
        broker: MqttSettings | str | Path,
        bench: str,
        *,
        balance: str | None = None,
        timeout_s: float = TIMEOUT_S,
        connect_timeout_s: float = 5.0,
    ) -> None:
        self._bench = BenchConnection(Session(broker), bench, timeout_s)
        self._balance, self._timeout_s, self._connect_timeout_s = balance, timeout_s, connect_timeout_s
        self._run_id: str | None = None
        self._runs_on: dict[str, str] = {}  # by balance, the id of this rig's latest run there
        self._expected: dict[str, PointKey] = {}  # by balance, the step given out and not yet weighed
        self._pending: dict[str, requests.Delivered] = {}  # by balance, until the next step is given out
        self._first_seq = 0

    async def connect(self) -> None:
        """Returns once the bench has answered."""
        self._bench.open()
        try:
            await self._bench.send("ping", {}, self._connect_timeout_s)
            self._first_seq = await self._bench.last_seq()
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        """An open run stays open."""
        await asyncio.to_thread(self._bench.session.close)

    async def __aenter__(self) -> Self:
        await self.connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def request(self, command: str, /, **keys: object) -> dict[str, Any]:
        """Any command, with its keys as given. Returns the answer's `data`."""
        return (await self._bench.send(command, keys)).data

    async def ping(self) -> BenchStatus:
        return await self._bench.ask(BenchStatus, "ping")

    async def wait_until_ready(self, timeout_s: float | None = None) -> None:
        """Until the room meets its criteria, and the rig's balance, or else every balance, is online."""
        bench, known = self._bench, (await self.ping()).balances
        if self._balance and self._balance not in known:
            raise RequestError("not_found", f"There is no balance {self._balance}; use {', '.join(known)}.")
        balances = (self._balance,) if self._balance else known
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while bench.not_ready(balances):
                    await bench.until(lambda: not bench.not_ready(balances))
                    # A retained `ready` outlives its daemon, so the bench must answer too.
                    await bench.ask_until_answered(BenchStatus, "ping")
        if not_ready := bench.not_ready(balances):
            raise not_ready

    async def start(
        self, /, device: Device | Mapping[str, object], *, balance: str | None = None, **keys: object
    ) -> requests.Started:
        """Open a run. `keys` are those of the `start` request, such as `volumes_ul` and `purpose`."""
        started = await self._bench.ask(
            requests.Started, "start", device=device, balance=balance or self._balance, **keys
        )
        self._adopt(started.run_id, started.balances)
        return started

    async def steps(self, run_id: str | None = None, *, room_timeout_s: float = 0.0) -> AsyncGenerator[Step]:
        """What the run waits for, until all is weighed. A step that gave no measurement comes again.

        The run, by default that of `get_run`, becomes this rig's own. For a tuning run the steps end with
        the round; call it again for another. While the room fails, a step is held for `room_timeout_s`.
        """
        progress = await self._follow(run_id)
        self._adopt(progress.run.run_id, progress.run.balances)
        async for step in progress.steps(self._pending, self._timeout_s, room_timeout_s):
            for balance in step.balances:
                self._pending.pop(balance, None)
            places = zip(step.balances, step.channels, strict=True)
            self._expected |= {name: (step.target_ul, channel, step.direction) for name, channel in places}
            yield step
            self._forget_expected(step.balances)

    async def tare(self, balance: str | None = None, *, timeout_s: float | None = None) -> float:
        """Take the reading before a delivery, in g. `timeout_s` is the wait for the pan."""
        at, status = self._address(balance), None
        while (reply := await self._tare_when_free(at, timeout_s)).resent:
            # It may be a remembered answer, whose tare a restart has voided. Nothing is delivered yet.
            before, status = status, await self.ping()
            if before and before.session == status.session:
                break
        tared, expected = parse_answer(requests.Tared, reply.data), self._expected.get(at["balance"] or "")
        if expected and tared.target_ul and expected != (tared.target_ul, tared.channel, tared.direction):
            raise RequestError(
                "step_changed",
                f"The run now waits for {tared.target_ul:g} µl {tared.direction} on channel {tared.channel}, "
                "as after a discard. Do not deliver; take the next step.",
            )
        return tared.tare_g

    async def gross(
        self, balance: str | None = None, *, timeout_s: float | None = None, min_settle_s: float | None = None
    ) -> Measurement:
        """Weigh the delivery, as soon as the pan has settled."""
        at = self._address(balance)
        measurement = await self._bench.ask(
            Measurement, "gross", **at, timeout_s=timeout_s, min_settle_s=min_settle_s
        )
        self._forget_expected([at["balance"] or ""])
        return measurement

    async def delivered(
        self, balance: str | None = None, *, timeout_s: float | None = None, min_settle_s: float | None = None
    ) -> requests.Delivered:
        """In place of `gross`: it returns at once, and the bench weighs while the robot moves on."""
        at = self._address(balance)
        answer = await self._bench.ask(
            requests.Delivered, "delivered", **at, timeout_s=timeout_s, min_settle_s=min_settle_s
        )
        self._pending[at["balance"] or ""] = answer
        self._forget_expected([at["balance"] or ""])
        return answer

    async def enter(
        self,
        mass_mg: float | None = None,
        *,
        tare_g: float | None = None,
        gross_g: float | None = None,
        balance: str | None = None,
    ) -> Measurement | events.CheckWeighed:
        """Give a weighing of a balance with no cable: the net mass, or the tare and the gross."""
        given = {"mass_mg": mass_mg, "tare_g": tare_g, "gross_g": gross_g, **self._address(balance)}
        data = await self.request(
            "enter", **{key: value for key, value in given.items() if value is not None}
        )
        return (
            parse_answer(Measurement, data)
            if "target_ul" in data
            else parse_answer(events.CheckWeighed, data)
        )

    async def tare_all(self, balances: Iterable[str], *, timeout_s: float | None = None) -> dict[str, float]:
        """`tare` on each at once."""
        return await _on_each(balances, lambda balance: self.tare(balance, timeout_s=timeout_s))

    async def gross_all(
        self, balances: Iterable[str], *, timeout_s: float | None = None, min_settle_s: float | None = None
    ) -> dict[str, Measurement]:
        """`gross` on each at once. If one fails, the others' measurements still count."""
        return await _on_each(
            balances, lambda balance: self.gross(balance, timeout_s=timeout_s, min_settle_s=min_settle_s)
        )

    async def delivered_all(
        self, balances: Iterable[str], *, timeout_s: float | None = None, min_settle_s: float | None = None
    ) -> dict[str, requests.Delivered]:
        """`delivered` on each at once."""
        return await _on_each(
            balances, lambda balance: self.delivered(balance, timeout_s=timeout_s, min_settle_s=min_settle_s)
        )

    async def discard(self, index: int, reason: str, *, balance: str | None = None) -> events.Discarded:
        """Leave a measurement out of the figures. It stays on record, and is repeated."""
        return await self._bench.ask(
            events.Discarded, "discard", index=index, reason=reason, **self._address(balance, whole_run=True)
        )

    async def finish(
        self, *, balance: str | None = None, override: Override | Mapping[str, object] | None = None
    ) -> Result:
        """End the run, once its last measurement has settled. `override` waives failed room criteria.

        A run ends by itself after the last measurement, unless it is for tuning or has `auto_finish=False`.
        If this rig's run has already done so, its result is returned.
        """
        at = self._address(balance, whole_run=True)
        try:
            ended = await self._bench.ask(requests.Ended, "finish", override=override, **at)
        except RequestError as error:
            # An override that came too late has waived nothing, and the caller must know that.
            may_have_finished = error.code == "no_run" and at["run_id"] and override is None
            if may_have_finished and (result := (await self.get_run(at["run_id"])).result):
                return result
            raise
        return await self.result(ended.run_id)

    async def abort(self, reason: str | None = None, *, balance: str | None = None) -> requests.Ended:
        """End the run, or a balance check, without a result."""
        return await self._bench.ask(
            requests.Ended, "abort", reason=reason, **self._address(balance, whole_run=True)
        )

    async def get_run(
        self, run_id: str | None = None, *, balance: str | None = None, certificate_number: str | None = None
    ) -> records.RunRecord:
        """Default: the run that this rig started last, or else the balance's latest."""
        which = self._run_selector(run_id, balance, certificate_number)
        return await self._bench.ask(records.RunRecord, "get_run", **which)

    async def result(self, run_id: str | None = None, *, timeout_s: float | None = None) -> Result:
        """Wait for the run to finish. It is fetched by its id, so it is never an earlier run's."""
        return await (await self._follow(run_id)).result(timeout_s)

    async def curve(self, run_id: str | None = None, *, channel: int | None = None) -> Curve:
        """The correction that a finished run gives, for all channels or for one.

        Pass its `points` as `liquid_class.curve` of the next run. Raises ValueError if it does not rise.
        """
        return fit_curve(await self.result(run_id, timeout_s=self._timeout_s), channel)

    async def export_curve(
        self, file_format: str, run_id: str | None = None, *, each_channel: bool = False
    ) -> str:
        """That correction as text, in a format of `aliquot curve`, such as `opentrons`."""
        result = await self.result(run_id, timeout_s=self._timeout_s)
        return export_curve(result, file_format, each_channel=each_channel)

    async def zero(self, balance: str | None = None) -> None:
        """Zero the balance. It voids the tare."""
        await self._bench.ask(events.BalanceZeroed, "zero", balance=self._address(balance)["balance"])

    async def set_environment(self, /, **values: float | None) -> events.EnvironmentEntered:
        """State what no sensor measures, such as `water_c=21.3`. `None` withdraws a value."""
        return parse_answer(events.EnvironmentEntered, await self.request("set_environment", **values))

    async def check_balance(
        self, /, weight: ReferenceWeight | Mapping[str, object], *, balance: str | None = None, **keys: object
    ) -> events.CheckStarted:
        """Open a check. Each loading is `tare`, the weight put on, and `check_gross`."""
        started = await self._bench.ask(
            events.CheckStarted,
            "check_balance",
            weight=weight,
            balance=self._address(balance)["balance"],
            **keys,
        )
        self._runs_on.pop(started.balance, None)
        return started

    async def check_gross(
        self, balance: str | None = None, *, timeout_s: float | None = None, min_settle_s: float | None = None
    ) -> events.CheckWeighed:
        """`gross` during a balance check. The event `balance_checked` follows the last."""
        keys = {**self._address(balance), "timeout_s": timeout_s, "min_settle_s": min_settle_s}
        return await self._bench.ask(events.CheckWeighed, "gross", **keys)

    async def get_evidence(
        self, index: int, run_id: str | None = None, *, certificate_number: str | None = None
    ) -> records.Evidence:
        """The raw readings and settings behind a measurement."""
        which = self._run_selector(run_id, None, certificate_number)
        return await self._bench.ask(records.Evidence, "get_evidence", index=index, **which)

    async def events(self, since: int | None = None) -> AsyncGenerator[BenchEvent]:
        """Every event after that `seq`, once and in order, without end. Default: since `connect`."""
        async for event in self._bench.events(self._first_seq if since is None else since):
            yield event

    async def _tare_when_free(self, at: Mapping[str, object], timeout_s: float | None) -> Reply:
        """The request of a script that was killed may still be waiting for the pan."""
        loop = asyncio.get_running_loop()
        deadline_s = loop.time() + (self._timeout_s if timeout_s is None else timeout_s)
        while True:
            try:
                return await self._bench.send("tare", {**at, "timeout_s": timeout_s})
            except RequestError as error:
                if error.code != "busy" or loop.time() >= deadline_s:
                    raise
            await asyncio.sleep(_BUSY_PAUSE_S)

    def _run_selector(
        self, run_id: str | None, balance: str | None, number: str | None
    ) -> dict[str, str | None]:
        if run_id or balance or number:
            return {"run_id": run_id, "balance": balance, "certificate_number": number}
        return {"run_id": self._run_id} if self._run_id else {"balance": self._balance}

    def _adopt(self, run_id: str, balances: Sequence[str]) -> None:
        if run_id != self._run_id:
            self._pending.clear()
        self._run_id = run_id
        self._runs_on |= dict.fromkeys(balances, run_id)
        self._forget_expected(balances)

    def _forget_expected(self, balances: Sequence[str]) -> None:
        for balance in balances:
            self._expected.pop(balance, None)

    def _address(self, balance: str | None, whole_run: bool = False) -> dict[str, str | None]:
        """With its run's id, a request that comes late cannot touch a run that someone has started since."""
        own = [name for name, run_id in self._runs_on.items() if run_id == self._run_id]
        balance = balance or (own[0] if own and (whole_run or len(own) == 1) else self._balance)
        return {"balance": balance, "run_id": self._runs_on.get(balance or "")}

    async def _follow(self, run_id: str | None) -> RunProgress:
        return RunProgress(self._bench, await self._bench.last_seq(), await self.get_run(run_id))


async def _on_each(balances: Iterable[str], call: Callable[[str], Awaitable[T]]) -> dict[str, T]:
    """A failure is raised only when all have ended, so that none is still waiting for its pan."""
    names = [balances] if isinstance(balances, str) else list(dict.fromkeys(balances))
    outcomes = await asyncio.gather(*map(call, names), return_exceptions=True)
    done: dict[str, T] = {}
    for name, outcome in zip(names, outcomes, strict=True):
        if isinstance(outcome, RequestError):
            raise type(outcome)(outcome.code, f"On {name}: {outcome.sentence}", outcome.transaction)
        if isinstance(outcome, BaseException):
            raise outcome
        done[name] = outcome
    return done
