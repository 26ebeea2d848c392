"""`AsyncRig` for plain scripts. Its loop has its own thread, so it also works inside a notebook."""

import asyncio
import contextlib
import functools
import threading
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from aliquot.clients.rig.asynchronous import AsyncRig
from aliquot.clients.session import TIMEOUT_S, NoAnswerError
from aliquot.config.mqtt import MqttSettings

P = ParamSpec("P")
T = TypeVar("T")


class _LoopThread:
    def __init__(self, rig: AsyncRig) -> None:
        self.rig = rig
        self._loop: asyncio.AbstractEventLoop | None = None
        self._lock = threading.Lock()
        self._ready, self._stop = threading.Event(), asyncio.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    def start(self) -> None:
        if self._thread.ident:
            raise RuntimeError("A rig connects once. Make a new one.")
        self._thread.start()
        self._ready.wait()

    def stop(self) -> None:
        with self._lock:
            loop, self._loop = self._loop, None
        if loop:
            loop.call_soon_threadsafe(self._stop.set)
            self._thread.join()

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        with self._lock:
            future = asyncio.run_coroutine_threadsafe(work, self._loop) if self._loop else None
        if future is None:
            work.close()
            if self._thread.ident is None:
                raise RuntimeError("The rig is not connected. Use it in a `with` block, or call connect().")
        else:
            try:
                with contextlib.suppress(CancelledError):  # closed by another thread
                    return future.result()
            finally:
                future.cancel()  # after Ctrl-C, nothing is sent again
        raise NoAnswerError("closed", "The rig is closed. Make a new one.")

    async def _serve(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._ready.set()
        await self._stop.wait()
        await self.rig.close()


def _blocking(
    method: Callable[Concatenate[AsyncRig, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["Rig", P], T]:
    def call(self: "Rig", /, *args: P.args, **kwargs: P.kwargs) -> T:
        runner = self._loop_thread
        return runner.run(method(runner.rig, *args, **kwargs))

    return functools.update_wrapper(call, method)


def _iterating(
    method: Callable[Concatenate[AsyncRig, P], AsyncGenerator[T]],
) -> Callable[Concatenate["Rig", P], Iterator[T]]:
    def call(self: "Rig", /, *args: P.args, **kwargs: P.kwargs) -> Iterator[T]:
        runner = self._loop_thread
        items = method(runner.rig, *args, **kwargs)

        async def following() -> T | None:
            return await anext(items, None)

        while (item := runner.run(following())) is not None:
            yield item

    return functools.update_wrapper(call, method)


class Rig:
    """One bench, as a robot sees it. Every call blocks, and may raise `RequestError`.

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
        self._loop_thread = _LoopThread(
            AsyncRig(broker, bench, balance=balance, timeout_s=timeout_s, connect_timeout_s=connect_timeout_s)
        )

    def connect(self) -> None:
        """Returns once the bench has answered."""
        self._loop_thread.start()
        try:
            self._loop_thread.run(self._loop_thread.rig.connect())
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """An open run stays open."""
        self._loop_thread.stop()

    def __enter__(self) -> Self:
        self.connect()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    request = _blocking(AsyncRig.request)
    ping = _blocking(AsyncRig.ping)
    wait_until_ready = _blocking(AsyncRig.wait_until_ready)
    start = _blocking(AsyncRig.start)
    steps = _iterating(AsyncRig.steps)
    tare = _blocking(AsyncRig.tare)
    gross = _blocking(AsyncRig.gross)
    delivered = _blocking(AsyncRig.delivered)
    enter = _blocking(AsyncRig.enter)
    tare_all = _blocking(AsyncRig.tare_all)
    gross_all = _blocking(AsyncRig.gross_all)
    delivered_all = _blocking(AsyncRig.delivered_all)
    discard = _blocking(AsyncRig.discard)
    finish = _blocking(AsyncRig.finish)
    abort = _blocking(AsyncRig.abort)
    get_run = _blocking(AsyncRig.get_run)
    result = _blocking(AsyncRig.result)
    curve = _blocking(AsyncRig.curve)
    export_curve = _blocking(AsyncRig.export_curve)
    zero = _blocking(AsyncRig.zero)
    set_environment = _blocking(AsyncRig.set_environment)
    check_balance = _blocking(AsyncRig.check_balance)
    check_gross = _blocking(AsyncRig.check_gross)
    get_evidence = _blocking(AsyncRig.get_evidence)
    list_runs = _iterating(AsyncRig.list_runs)
    list_checks = _iterating(AsyncRig.list_checks)
    list_devices = _iterating(AsyncRig.list_devices)
    get_device = _blocking(AsyncRig.get_device)
    register_devices = _blocking(AsyncRig.register_devices)
    record_result = _blocking(AsyncRig.record_result)
    match_devices = _blocking(AsyncRig.match_devices)
    list_orders = _iterating(AsyncRig.list_orders)
    get_order = _blocking(AsyncRig.get_order)
    list_people = _blocking(AsyncRig.list_people)
    approve = _blocking(AsyncRig.approve)
    approve_many = _blocking(AsyncRig.approve_many)
    correct = _blocking(AsyncRig.correct)
    events = _iterating(AsyncRig.events)
