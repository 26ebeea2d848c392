"""Notifications to systemd, as in sd_notify(3)."""

import math
import os
import socket
import time
from collections.abc import Callable, Mapping

import structlog

log = structlog.get_logger()

STALL_S = 45.0
"""Longer than any deadline in a polling loop. A loop that has not turned for this long is stuck."""
MAX_STATUS_CHARS = 900  # systemd drops a datagram of over 4096 bytes


class Supervisor:
    """Reports readiness and status to systemd, and feeds its watchdog. Without systemd it does nothing."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address  # the abstract namespace
        self._watchdog_s = _watchdog_s()
        self._fed_s = -math.inf
        self._status = ""
        self._told_ready = False

    @property
    def listens(self) -> bool:
        return bool(self._address)

    def report(self, status: str, beats_s: Mapping[str, float]) -> None:
        """`beats_s` has each loop's last turn. The watchdog is fed only while they, and the caller, advance.

        The first report says that the daemon is ready, also with the broker or an instrument away: it waits
        for them by itself. What a busy systemd does not take goes with the next.
        """
        now_s = self._clock()
        if stalled := sorted(name for name, beat_s in beats_s.items() if now_s - beat_s > STALL_S):
            log.error("loop_stalled", loops=stalled)
            status = f"STALLED: {', '.join(stalled)}; {status}"
        self.tell(status)
        self._told_ready = self._told_ready or self._send("READY=1")
        due = self._watchdog_s and now_s - self._fed_s >= self._watchdog_s / 4
        if due and not stalled and self._send("WATCHDOG=1"):
            self._fed_s = now_s

    def tell(self, status: str) -> None:
        """The line in `systemctl status`."""
        if status != self._status and self._send(f"STATUS={' '.join(status.split())[:MAX_STATUS_CHARS]}"):
            self._status = status

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> bool:
        if not self._address:
            return False
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)
        except OSError:
            return False
        return True


def _watchdog_s() -> float:
    """0 if no watchdog waits for this process: sd_watchdog_enabled(3)."""
    usec, own = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    return int(usec) / 1e6 if usec.isdecimal() and os.environ.get("WATCHDOG_PID", own) == own else 0
