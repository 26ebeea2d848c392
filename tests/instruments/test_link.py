import asyncio
import errno
import os
import socket
import termios
from pathlib import Path

import pytest
import serial

from aliquot.config.ports import NetworkPort, SerialPort, parse_port, parse_serial
from aliquot.instruments.link import LinkError, explain, open_link, setting_for
from aliquot.instruments.simulator.ports import PtyPort, TcpPort
from aliquot.metrology.errors import InputError

PORTS = pytest.mark.parametrize("port_type", [PtyPort, TcpPort])


async def shout(reader, send):
    while data := await reader.read(100):
        send(data.upper())


async def cause_of(address):
    with pytest.raises(LinkError) as failure:
        async with open_link(parse_port(str(address))):
            pass
    return failure.value.cause


@PORTS
async def test_bytes_pass_both_ways_and_the_tap_sees_them(port_type):
    seen = []
    async with (
        port_type(shout) as port,
        open_link(parse_port(port.address), parse_serial("2400 7E1"), tap=lambda *a: seen.append(a)) as link,
    ):
        assert await link.read(0.01) == b""
        link.write(b"a")
        assert await link.read(30) == b"A"
    assert seen == [("sent", b"a"), ("received", b"A")]


async def test_reading_can_wait_for_the_end_of_a_line():
    seen = asyncio.Event()
    async with (
        PtyPort(shout) as port,
        open_link(SerialPort(port.address), tap=lambda way, _: way == "received" and seen.set()) as link,
    ):
        reading = asyncio.create_task(link.read(30, b"\r\n"))
        link.write(b"a")
        await seen.wait()
        link.write(b"\n")
        assert await reading == b"A\n"


@PORTS
async def test_an_unplugging_ends_reading_and_writing(port_type):
    async with port_type(shout) as port, open_link(parse_port(port.address)) as link:
        await port.unplug()
        with pytest.raises(LinkError) as failure:
            await link.read(30)
        assert failure.value.cause == "lost"
        with pytest.raises(LinkError):
            link.write(b"a")


async def test_missing_busy_and_unusable_ports_are_told_apart(tmp_path):
    (tmp_path / "file").touch()
    assert await cause_of(tmp_path / "none") == "missing"
    assert await cause_of(tmp_path / "file") == "unusable"
    assert await cause_of(tmp_path) == "unusable"
    async with PtyPort(shout) as port, open_link(SerialPort(port.address)):
        assert await cause_of(port.address) == "busy"
    async with TcpPort(shout) as server:
        pass
    assert await cause_of(server.address) == "refused"


@pytest.mark.parametrize(
    ("port", "error", "cause", "remedy"),
    [
        (SerialPort("/none"), serial.SerialException(errno.EACCES, ""), "forbidden", "dialout"),
        (SerialPort("/none"), termios.error(errno.EINVAL, ""), "unusable", "serial setting"),
        (NetworkPort("tcp", "scale", 1), socket.gaierror(), "missing", "give its address"),
        (NetworkPort("tcp", "scale", 1), TimeoutError(), "unreachable", "network cable"),
    ],
)
def test_each_fault_has_its_remedy(port, error, cause, remedy):
    explained = explain(port, error)
    assert explained.cause == cause
    assert remedy in str(explained)


def test_a_real_port_keeps_its_parity():
    assert str(setting_for(SerialPort("/dev/ttyUSB0"), parse_serial("1200 7O1"))) == "1200 7O1"


async def test_the_kernel_is_told_to_mark_a_byte_that_fails_its_parity():
    """No pseudo-terminal has such a byte, so this goes as far as the flags."""
    near, far = os.openpty()
    hiding = termios.IGNPAR | termios.BRKINT  # as another program may leave them
    flags, *others = termios.tcgetattr(far)
    termios.tcsetattr(far, termios.TCSANOW, [flags | hiding, *others])
    try:
        async with open_link(SerialPort(os.ttyname(far))):
            assert termios.tcgetattr(far)[0] & (termios.INPCK | termios.PARMRK | hiding) == termios.INPCK
    finally:
        os.close(near)
        os.close(far)


async def test_a_port_that_takes_nothing_does_not_block():
    near, far = os.openpty()

    def flood(link):
        for _ in range(10_000):
            link.write(b"x" * 1000)

    try:
        async with open_link(SerialPort(os.ttyname(far))) as link:
            with pytest.raises(LinkError, match="handshake"):
                flood(link)
    finally:
        os.close(near)
        os.close(far)


def descriptors():
    return len(list(Path("/proc/self/fd").iterdir()))


@PORTS
async def test_cancelling_at_any_moment_leaves_nothing_open(port_type):
    async def hold(address):
        async with open_link(parse_port(address)) as link:
            await link.read(30)

    before = descriptors()
    async with port_type(shout) as port:
        for turns in range(12):
            task = asyncio.create_task(hold(port.address))
            for _ in range(turns):
                await asyncio.sleep(0)
            task.cancel()
            await asyncio.wait([task])
            assert task.cancelled()
    assert descriptors() <= before


async def test_a_simulated_port_replaces_no_file_and_no_server(tmp_path):
    (tmp_path / "port").write_text("mine")
    with pytest.raises(InputError, match="another path"):
        await PtyPort(shout, tmp_path / "port").replug()
    assert (tmp_path / "port").read_text() == "mine"
    async with TcpPort(shout) as first:
        with pytest.raises(InputError, match="another port"):
            await TcpPort(shout, first.port).replug()


@pytest.mark.parametrize("turns", range(8))
async def test_the_port_is_free_again_at_whatever_moment_its_user_is_cancelled(turns):
    async def use(port, opened):
        async with open_link(port):
            opened.set()

    async with PtyPort(lambda reader, _send: reader.read()) as pty:
        port, opened = parse_port(pty.address), asyncio.Event()
        user = asyncio.create_task(use(port, opened))
        await opened.wait()
        for _ in range(turns):
            await asyncio.sleep(0)
        user.cancel()
        await asyncio.wait([user])
        await asyncio.get_running_loop().shutdown_default_executor()
        with serial.Serial(pty.address, exclusive=True) as again:
            assert again.is_open
