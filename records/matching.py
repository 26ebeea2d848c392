"""Finds the known device ids that resemble one that was scanned or typed."""

from os.path import commonprefix

from aliquot.records.journal.store import Journal

MAX_SIMILAR = 5

_LOOKALIKES = str.maketrans("oil", "011")


def known_ids(journal: Journal) -> dict[str, list[str]]:
    """The ids in the register, grouped by their spelling in lower case."""
    groups: dict[str, list[str]] = {}
    for (device_id,) in journal.sql(
        "SELECT device_id FROM devices UNION SELECT device_id FROM runs WHERE purpose != 'tuning'"
    ):
        groups.setdefault(device_id.casefold(), []).append(device_id)
    return groups


def similar_ids(journal: Journal, text: str) -> list[str]:
    """The best matches first: another spelling, the serial number, a part of the id, one typing error."""
    wanted, ranks = _simplified(text), dict[str, int]()
    for device_id, serial_number in journal.sql(
        "SELECT device_id, json_extract(registration, '$.device.serial_number') FROM devices UNION "
        "SELECT device_id, serial_number FROM runs WHERE purpose != 'tuning'"
    ):
        known = _simplified(device_id)
        tests = (
            device_id.casefold() == text.casefold(),
            known == wanted,
            serial_number is not None and _simplified(serial_number) == wanted,
            len(wanted) >= 3 and wanted in known,
            len(wanted) >= 3 and _one_error_apart(known, wanted),
        )
        if any(tests) and device_id != text:
            ranks[device_id] = min(tests.index(True), ranks.get(device_id, len(tests)))
    return sorted(ranks, key=lambda device_id: (ranks[device_id], device_id))[:MAX_SIMILAR]


def _simplified(text: str) -> str:
    """Without case and punctuation, and with letters that look like digits as those digits."""
    return "".join(filter(str.isalnum, text.casefold())).translate(_LOOKALIKES) or text


def _one_error_apart(first: str, second: str) -> bool:
    """One character is wrong, missing or extra, or two neighbours are swapped."""
    same = len(commonprefix([first, second]))  # noqa: RUF071
    a, b = first[same:], second[same:]
    return a[1:] in (b, b[1:]) or a == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])
