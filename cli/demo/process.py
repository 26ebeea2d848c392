"""Ports, signals and tasks, for the commands that run until they are told to stop."""

import argparse
import asyncio
import contextlib
import signal
import socket
from collections.abc import AsyncIterator, Coroutine
from typing import Any

DemoTask = Coroutine[Any, Any, None]


def port_number(text: str) -> int:
    """An argparse type for a TCP port."""
    if not (text.isascii() and text.isdigit() and len(text) < 6 and 1 <= int(text) <= 65535):
        raise argparse.ArgumentTypeError("give a port from 1 to 65535")
    return int(text)


def free_port(usual: int) -> int:
    """That loopback port, or another if it is taken."""
    try:
        probe = socket.create_server(("127.0.0.1", usual))
    except OSError:
        probe = socket.create_server(("127.0.0.1", 0))
    with probe:
        port: int = probe.getsockname()[1]
    return port


def run_until_signalled(job: DemoTask) -> int | None:
    """Cancels the job at the first signal, and returns its number. Later signals are ignored."""

    async def guarded() -> int | None:
        task = asyncio.create_task(job)
        signals: list[int] = []

        def stop(number: int) -> None:
            if not signals:
                signals.append(number)
                task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                asyncio.get_running_loop().add_signal_handler(number, stop, number)
        with contextlib.suppress(asyncio.CancelledError):
            await task
        return signals[0] if signals else None

    try:
        return asyncio.run(guarded())
    except ExceptionGroup as group:
        first: Exception = group
        while isinstance(first, ExceptionGroup):
            first = first.exceptions[0]
        raise first from None


@contextlib.asynccontextmanager
async def background_tasks(*jobs: DemoTask) -> AsyncIterator[None]:
    """Run the jobs during the block. If one fails, the block ends."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(job) for job in jobs]
        yield
        for task in tasks:
            task.cancel()
