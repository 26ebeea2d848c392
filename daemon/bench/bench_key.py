"""Receives signatures from clients.

The arithmetic runs in a child process, because `cryptography` would stay in the daemon's memory with 9 MB.
The bench waits for the child, as it waits for a commit; readings are timed and queued meanwhile.
"""

import json
import secrets
import subprocess
import sys
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from aliquot.metrology.errors import InputError

_TIMEOUT_S = 20


class BenchKey:
    """The daemon's key, to which clients encrypt their signatures. It is never stored."""

    def __init__(self) -> None:
        self._secret = secrets.token_hex(32)

    @cached_property
    def public_key(self) -> str:
        return str(self._ask()["bench_key"])

    def signatures(self, encrypted: str, statements: Sequence[bytes], public_key: str) -> list[bytes] | None:
        """The signatures in a request, or None unless the person with this key signed each statement."""
        found = self._ask(
            encrypted=encrypted, statements=[s.hex() for s in statements], public_key=public_key
        )
        if not found["readable"]:
            raise InputError(
                "The signature cannot be read, perhaps because the daemon has restarted. Sign again."
            )
        return found["signatures"] and [bytes.fromhex(each) for each in found["signatures"]]

    def _ask(self, **job: object) -> Any:
        child = subprocess.run(
            [sys.executable, "-P", "-m", "aliquot.daemon.bench.signature_checker"],
            input=json.dumps(job | {"secret": self._secret}).encode(),
            stdout=subprocess.PIPE,
            timeout=_TIMEOUT_S,
            check=True,
            process_group=0,  # Ctrl-C is for the daemon
        )
        return json.loads(child.stdout)
