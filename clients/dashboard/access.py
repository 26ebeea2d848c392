"""Who may use the controls. Every action asks here, on the server, at the moment it is carried out."""

import hmac
import secrets
import time
import unicodedata
from collections.abc import Callable
from typing import Literal

UNLOCKED_S = 12 * 3600
MAX_TOKENS = 256
MAX_GUESSERS = 1024
FREE_GUESSES = 5
PAUSE_S = 30.0

PasswordRefusal = Literal["wrong", "wait"]


class Access:
    """Checks the control password, and keeps the tokens of unlocked browsers."""

    def __init__(
        self, password: str | None, exposed: bool, clock: Callable[[], float] = time.monotonic
    ) -> None:
        """`exposed`: other computers can reach the dashboard. Without a password they then only look."""
        self._password = None if password is None else _encoded(password)
        self._open, self._clock = password is None and not exposed, clock
        self._until_s: dict[str, float] = {}
        self._guesses: dict[str, tuple[int, float]] = {}

    @property
    def has_password(self) -> bool:
        return self._password is not None

    def allows(self, token: str | None) -> bool:
        return self._open or (token in self._until_s and self._clock() < self._until_s[token or ""])

    def refusal(self, password: str, address: str) -> PasswordRefusal | None:
        """After a few wrong guesses, an address gets one try in each pause."""
        now_s = self._clock()
        wrong, last_s = self._guesses.get(address, (0, now_s))
        if wrong >= FREE_GUESSES and now_s - last_s < PAUSE_S:
            return "wait"
        self._guesses.pop(address, None)
        if self._password is not None and hmac.compare_digest(_encoded(password), self._password):
            return None
        self._guesses[address] = wrong + 1, now_s
        if len(self._guesses) > MAX_GUESSERS:
            del self._guesses[next(iter(self._guesses))]
        return "wrong"

    def new_token(self) -> str:
        token = secrets.token_urlsafe(32)
        self._until_s[token] = self._clock() + UNLOCKED_S
        if len(self._until_s) > MAX_TOKENS:
            del self._until_s[next(iter(self._until_s))]
        return token

    def revoke(self, token: str | None) -> None:
        self._until_s.pop(token or "", None)


def _encoded(password: str) -> bytes:
    """A tablet's keyboard and the editor that wrote the file may compose an umlaut differently."""
    return unicodedata.normalize("NFC", password).encode(errors="replace")
