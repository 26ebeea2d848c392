"""Shell commands to try on a simulated bench. Each stays on one line, to be copied."""

import json
import shlex
from typing import Any

from aliquot.config.mqtt import Address
from aliquot.instruments.simulator.connection import ROOT
from aliquot.protocols.mqtt.topics import Topic

DEVICE = {"id": "P-1", "kind": "piston-pipette", "nominal_ul": 100}


class ShellExamples:
    """Builds mosquitto_pub and mosquitto_sub commands for one bench."""

    def __init__(self, address: Address, bench: str, balance: str | None = None) -> None:
        """`balance` is the one to use where there are several."""
        self._bench, self._at = bench, {"balance": balance} if balance else {}
        self._flags = f"-h {shlex.quote(address.host)} -p {address.port}"

    def listen(self) -> str:
        filters = (Topic(self._bench, "response", "+"), f"{ROOT}/{self._bench}/response/+")
        return f"mosquitto_sub {self._flags} -v " + " ".join(f"-t '{topic}'" for topic in filters)

    def triggered(self) -> list[str]:
        return [
            self._request("start", repeats=3, device=DEVICE),
            self._request("tare"),
            self._publish(f"{ROOT}/{self._bench}/request/deliver", {**self._at, "volume_ul": 100}),
            self._request("gross"),
        ]

    def hands_free(self) -> str:
        return self._request("start", mode="auto", device=DEVICE)

    def _request(self, command: str, **keys: Any) -> str:
        topic = Topic(self._bench, "request", command)
        # The shell makes up a transaction each time, or a line run again would only get its first answer.
        return self._publish(str(topic), {"transaction": "'$RANDOM'", **self._at, **keys})

    def _publish(self, topic: str, keys: dict[str, Any]) -> str:
        return f"mosquitto_pub {self._flags} -q 1 -t {topic} -m '{json.dumps(keys, separators=(',', ':'))}'"
