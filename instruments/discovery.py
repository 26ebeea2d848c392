"""The serial ports of this computer, under names that survive a reboot. No port is opened."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo

LINKS = Path("/dev/serial")


@dataclass(frozen=True, slots=True)
class FoundPort:
    """A serial port of this computer."""

    name: str
    """The best name for a config."""
    device: str
    description: str
    usb: bool


def serial_ports() -> list[FoundPort]:
    return name_ports(comports(), LINKS)


def name_ports(ports: Iterable[ListPortInfo], links: Path) -> list[FoundPort]:
    """Adapters first. `links` is the folder with udev's by-id and by-path."""
    ports = list(ports)
    by_id, by_path = _links(links / "by-id"), _links(links / "by-path")
    twins = Counter((port.vid, port.pid, port.serial_number, port.interface) for port in ports)
    found = []
    for port in ports:
        # Adapters without a serial number share one by-id link, which goes to whichever comes up last.
        unique = port.serial_number and twins[port.vid, port.pid, port.serial_number, port.interface] == 1
        first, second = (by_id, by_path) if unique else (by_path, by_id)
        name = first.get(port.device) or second.get(port.device) or port.device
        description = " ".join(filter(None, (port.manufacturer, port.product)))
        found.append(FoundPort(name, port.device, description, usb=port.vid is not None))
    return sorted(found, key=lambda port: (not port.usb, port.name))


def _links(folder: Path) -> dict[str, str]:
    return {os.path.realpath(link): str(link) for link in sorted(folder.glob("*"), reverse=True)}
