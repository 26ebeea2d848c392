"""Ports for simulated instruments: a pseudo-terminal or a loopback socket, which can be unplugged."""

import asyncio
import contextlib
import os
import tempfile
import tty
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, Self

from aliquot.metrology.errors import InputError

Send = Callable[[bytes], None]
Serve = Callable[[asyncio.StreamReader, Send], Coroutine[Any, Any, None]]
"""An instrument's side of one connection. It reads until the end of the stream, or until it is cancelled."""


class SimulatedPort(ABC):
    """A port that is connected inside an `async with`. `address` is what a config's `port` takes."""

    address: str

    def __init__(self, serve: Serve) -> None:
        self._serve = serve
        self._tasks: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> Self:
        await self.replug()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.unplug()

    @abstractmethod
    async def replug(self) -> None:
        """Come back at the same address."""

    @abstractmethod
    async def unplug(self) -> None:
        """Break the connection and take the address away."""

    def _start(self, reader: asyncio.StreamReader, send: Send) -> asyncio.Task[None]:
        async def serve() -> None:
            with contextlib.suppress(ConnectionError, asyncio.IncompleteReadError):
                await self._serve(reader, send)

        task = asyncio.create_task(serve())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _stop_serving(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks)


class PtyPort(SimulatedPort):
    """A pseudo-terminal behind a symbolic link (at `path`, if given), as udev names a USB adapter."""

    def __init__(self, serve: Serve, path: Path | None = None) -> None:
        super().__init__(serve)
        self._path = (path or Path(tempfile.gettempdir(), f"aliquot-{os.urandom(6).hex()}")).absolute()
        self._ends: tuple[int, int] | None = None
        self.address = str(self._path)

    async def replug(self) -> None:
        if self._ends:
            return
        if self._path.is_symlink() and str(self._path.readlink()).startswith("/dev/pts/"):
            self._path.unlink()  # left by a simulator that was killed
        # The far end stays open here too, or reading would fail whenever no host has the port open.
        near, far = os.openpty()
        try:
            self._path.symlink_to(os.ttyname(far))
        except OSError as error:
            os.close(near)
            os.close(far)
            raise InputError(
                f"cannot make the port {self._path}: {error.strerror}. Choose another path."
            ) from None
        tty.setraw(far)
        os.set_blocking(near, False)
        self._ends = near, far
        reader = asyncio.StreamReader()

        def receive() -> None:
            with contextlib.suppress(BlockingIOError):
                reader.feed_data(os.read(near, 4096))

        def send(data: bytes) -> None:
            with contextlib.suppress(BlockingIOError):  # as on a wire, what nobody reads is lost
                if self._ends == (near, far):
                    os.write(near, data)

        asyncio.get_running_loop().add_reader(near, receive)
        self._start(reader, send)

    async def unplug(self) -> None:
        if not (ends := self._ends):
            return
        self._ends = None
        self._path.unlink(missing_ok=True)
        asyncio.get_running_loop().remove_reader(ends[0])
        for end in ends:
            os.close(end)
        await self._stop_serving()


class TcpPort(SimulatedPort):
    """A server on loopback, on a free port unless one is given."""

    def __init__(self, serve: Serve, port: int = 0, scheme: str = "tcp") -> None:
        super().__init__(serve)
        self.port, self._scheme = port, scheme
        self._server: asyncio.Server | None = None

    async def replug(self) -> None:
        if self._server:
            return
        try:
            self._server = await asyncio.start_server(self._accept, "127.0.0.1", self.port)
        except OSError as error:
            why = os.strerror(error.errno) if error.errno else error
            raise InputError(f"cannot listen on port {self.port}: {why}. Choose another port.") from None
        self.port = self._server.sockets[0].getsockname()[1]
        self.address = f"{self._scheme}://127.0.0.1:{self.port}"

    async def unplug(self) -> None:
        if not (server := self._server):
            return
        self._server = None
        # asyncio takes a few turns to hand over a connection it has accepted, and leaks it if closed first.
        asyncio.get_running_loop().remove_reader(server.sockets[0].fileno())
        for _ in range(4):
            await asyncio.sleep(0)
        server.close()
        await self._stop_serving()
        await asyncio.sleep(0)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        def send(data: bytes) -> None:
            if not writer.is_closing():
                writer.write(data)

        self._start(reader, send).add_done_callback(lambda _: writer.transport.abort())
