"""Bytes to and from a serial port or a TCP socket, with deadlines and without stalling the loop."""

import asyncio
import contextlib
import errno
import grp
import os
import socket
import termios
import threading
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any, Literal, cast

import serial
import serial_asyncio

from aliquot.config.ports import Handshake, NetworkPort, SerialPort, SerialSetting

TrafficCallback = Callable[[Literal["sent", "received"], bytes], None]
"""A callback that receives all of a link's traffic."""

CONNECT_S = 3.0
_MAX_UNREAD_BYTES = 1 << 16


class LinkError(Exception):
    """A port that cannot be used. The text gives the remedy; `cause` is one word for the kind of fault."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


class InstrumentLink(asyncio.Protocol):
    """An open port, from `open_link`. One task at a time may read."""

    def __init__(self, port: SerialPort | NetworkPort, tap: TrafficCallback | None) -> None:
        self._port, self._tap = port, tap
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport
        self._unread = self._ends = b""
        self._lost = False
        self._waiter: asyncio.Future[None] | None = None

    def write(self, data: bytes) -> None:
        if self._lost or self._transport.is_closing():
            raise self._loss()
        if self._tap:
            self._tap("sent", data)
        if isinstance(self._port, NetworkPort):
            self._transport.write(data)
            return
        # Not through the transport, which logs an unplugging as a crash if a write is queued.
        try:
            written = os.write(self._transport.get_extra_info("serial").fileno(), data)
        except BlockingIOError:
            written = 0
        except OSError:
            raise self._loss() from None
        if written < len(data):
            raise LinkError("blocked", f"{self._port} takes no more data. Check the handshake and cable.")

    async def read(self, timeout_s: float, ends: bytes = b"") -> bytes:
        """All that has arrived, as soon as anything has; perhaps nothing after `timeout_s` or a `wake`.

        With `ends`, it waits for one of those bytes, which spares the loop a turn for each piece of a line.
        """
        self._ends = ends
        if not self._worth_waking(self._unread) and not self._lost:
            self._waiter = self._loop.create_future()
            timer = self._loop.call_later(timeout_s, self.wake)
            try:
                await self._waiter
            finally:
                timer.cancel()
        data, self._unread = self._unread, b""
        if self._lost and not data:
            raise self._loss()
        return data

    def wake(self) -> None:
        """End a waiting `read` now."""
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self._tap:
            self._tap("received", data)
        self._unread = (self._unread + data)[-_MAX_UNREAD_BYTES:]
        if self._worth_waking(data):
            self.wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self._lost = True
        self.wake()

    def _worth_waking(self, data: bytes) -> bool:
        return len(data.translate(None, self._ends)) < len(data) if self._ends else bool(data)

    def _loss(self) -> LinkError:
        if isinstance(self._port, NetworkPort):
            return LinkError(
                "lost",
                f"{self._port} closed the connection. Check the instrument's power and network, "
                "and that no other program is connected to it.",
            )
        return LinkError(
            "lost", f"{self._port} has gone. Check its cable, and that no other program reads it."
        )


class _Device(serial.Serial):
    """pyserial-asyncio drains and closes a port on the loop; with unsent bytes either can block for long."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._lock, self._released = threading.Lock(), False

    def read(self, size: int = 1, /) -> bytes:
        """Called only when the port is ready, so pyserial's own select() and timer would be wasted."""
        try:
            if data := os.read(self.fileno(), size):
                return data
        except BlockingIOError:
            return b""
        except OSError as error:
            raise serial.SerialException(*error.args) from None
        raise serial.SerialException("ready but empty, as an unplugged adapter is")

    def _reconfigure_port(self, force_update: bool = False) -> None:
        """pyserial sends parity but turns its check off, so a flipped bit would be another digit.

        With INPCK alone, a byte with a parity or framing error is read as NUL: termios(3).
        """
        super()._reconfigure_port(force_update)  # type: ignore[misc]
        descriptor = cast(int, self.fd)  # `fileno` refuses while the port is being opened
        flags, *others = termios.tcgetattr(descriptor)
        flags = flags & ~(termios.IGNPAR | termios.BRKINT) | termios.INPCK
        termios.tcsetattr(descriptor, termios.TCSANOW, [flags, *others])

    def flush(self) -> None:
        """Does nothing, because `release` drops unsent bytes."""

    def close(self) -> None:
        """Does nothing, because `release` closes the port in a thread."""

    def acquire(self) -> None:
        with self._lock:
            if not self._released:
                self.open()

    def release(self) -> None:
        """Close the port, also if `acquire` is still under way in another thread or has not begun."""
        with self._lock:
            self._released = True
            with contextlib.suppress(OSError, termios.error):
                self.reset_output_buffer()
            with contextlib.suppress(OSError):
                super().close()


@contextlib.asynccontextmanager
async def open_link(
    port: SerialPort | NetworkPort,
    setting: SerialSetting = SerialSetting(),  # noqa: B008 (frozen)
    handshake: Handshake = "none",
    tap: TrafficCallback | None = None,
) -> AsyncIterator[InstrumentLink]:
    """Opens a serial port for this process alone, or connects. Every fault is a `LinkError`."""
    link = InstrumentLink(port, tap)
    async with contextlib.AsyncExitStack() as cleanup:
        if isinstance(port, NetworkPort):
            transport = await _connect(port, link)
        else:
            transport = await _attach(port, setting, handshake, link, cleanup)
        try:
            link.connection_made(transport)
            yield link
        finally:
            if not transport.is_closing():
                transport.abort()
            await asyncio.sleep(0)  # the transport lets go of its socket on the loop's next turn


async def _connect(port: NetworkPort, link: InstrumentLink) -> asyncio.Transport:
    try:
        async with asyncio.timeout(CONNECT_S):
            transport, _ = await asyncio.get_running_loop().create_connection(
                lambda: link, port.host, port.port
            )
    except OSError as error:
        raise explain(port, error) from None
    return transport


async def _attach(
    port: SerialPort,
    setting: SerialSetting,
    handshake: Handshake,
    link: InstrumentLink,
    cleanup: contextlib.AsyncExitStack,
) -> asyncio.Transport:
    setting = setting_for(port, setting)
    device = _Device(
        baudrate=setting.baud,
        bytesize=setting.bits,
        parity=setting.parity,
        stopbits=setting.stop_bits,
        rtscts=handshake == "rts-cts",
        xonxoff=handshake == "xon-xoff",
        exclusive=True,
    )
    device.port = port.path
    loop = asyncio.get_running_loop()
    # Shielded, so that the port is closed even if the task is cancelled while it cleans up.
    cleanup.push_async_callback(lambda: asyncio.shield(loop.run_in_executor(None, device.release)))
    try:
        await loop.run_in_executor(None, device.acquire)
        transport, _ = await serial_asyncio.connection_for_serial(loop, lambda: link, device)
    except (OSError, termios.error, ValueError) as error:
        raise explain(port, error) from None
    return cast(asyncio.Transport, transport)


def setting_for(port: SerialPort, setting: SerialSetting) -> SerialSetting:
    """A pseudo-terminal (a simulator, socat) has no wire, and Linux refuses it parity or seven bits."""
    return SerialSetting(setting.baud) if os.path.realpath(port.path).startswith("/dev/pts/") else setting


def explain(port: SerialPort | NetworkPort, error: Exception) -> LinkError:
    """Turn an error from opening `port` into a message with a remedy."""
    if isinstance(port, NetworkPort):
        if isinstance(error, socket.gaierror):
            return LinkError(
                "missing", f"The host {port.host} is not known. Check its name, or give its address."
            )
        if isinstance(error, ConnectionRefusedError):
            return LinkError(
                "refused",
                f"{port} refuses the connection. Check the port number, that the instrument's TCP server "
                "is switched on, and that no other program is connected to it.",
            )
        return LinkError(
            "unreachable", f"{port} cannot be reached. Check the address, power and network cable."
        )
    number = error.args[0] if error.args else None
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.ENOTDIR):
        return LinkError(
            "missing",
            f"{port} does not exist. Plug the instrument in; `aliquot init --ports` lists the ports.",
        )
    if number in (errno.EACCES, errno.EPERM):
        return LinkError("forbidden", f"This user may not open {port}. {_access_remedy(port)}")
    if number in (errno.EBUSY, errno.EAGAIN):
        return LinkError(
            "busy",
            f"{port} is in use by another program. Stop that one: a running Aliquot, a terminal program "
            f"or ModemManager. `fuser -v {port}` names it.",
        )
    if isinstance(error, termios.error | ValueError):
        return LinkError(
            "unusable", f"{port} does not take this serial setting. Try another, or another adapter."
        )
    return LinkError(
        "unusable", f"{port} is not a working serial port. `aliquot init --ports` lists the ports."
    )


def _access_remedy(port: SerialPort) -> str:
    with contextlib.suppress(OSError, KeyError):
        if owner := Path(port.path).stat().st_gid:
            group = grp.getgrgid(owner).gr_name
            return (
                f"Run `sudo usermod -aG {group} $USER` and log in again; "
                f"a service needs SupplementaryGroups={group}."
            )
    return "Give the port to a group that this user is in (dialout, as a rule) with a udev rule."
