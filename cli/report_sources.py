"""Finds the results that `aliquot report` is asked for, in files or in the journal."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from aliquot.certificates.reading import read_results
from aliquot.cli.files import name_of, naming, read_bytes
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Result
from aliquot.protocols.mistakes import shown
from aliquot.protocols.mqtt.devices import DeviceSummary
from aliquot.protocols.mqtt.records import Approval
from aliquot.records.certificates import StoredCertificate, certificate, certificate_of, find_certificate
from aliquot.records.history import device_summary
from aliquot.records.journal.store import Journal
from aliquot.records.orders import order_record
from aliquot.records.snapshot import snapshot


@dataclass
class ReportSources:
    """Results, with what the journal knows of them."""

    results: list[Result] = field(default_factory=list)
    approvals: list[Approval] = field(default_factory=list)
    replaced_by: dict[str, str] = field(default_factory=dict)
    devices: list[DeviceSummary] = field(default_factory=list)
    not_done: list[str] = field(default_factory=list)
    """The devices of an order that have no result yet."""

    def add(self, result: Result, stored: StoredCertificate | None = None) -> None:
        if result in self.results:  # MQTT may deliver a result twice
            return
        self.results.append(result)
        if stored:
            self.approvals += stored.approvals
            if stored.replaced_by:
                self.replaced_by[stored.number] = stored.replaced_by


def from_files(paths: list[str]) -> ReportSources:
    found = ReportSources()
    for path in paths:
        for result in _read(path):
            found.add(result)
    return found


def from_bench(
    sources: list[str], order: str | None, path: Path, *, may_be_absent: bool, with_devices: bool
) -> ReportSources:
    # A config may be given for its logo and language alone.
    if may_be_absent and order is None and all(map(_is_file, sources)) and _is_absent(path):
        return from_files(sources)
    found = ReportSources()
    with snapshot(path) as journal:
        for source in sources:
            _add_source(found, journal, source)
        if order is not None:
            _add_order(found, journal, order)
        if with_devices:
            ids = dict.fromkeys(result.device.id for result in found.results)
            found.devices = [summary for each in ids if (summary := device_summary(journal, each))]
    return found


def _add_source(found: ReportSources, journal: Journal, source: str) -> None:
    if _is_file(source):
        results = _read(source)
        with naming(source):
            for result in results:
                found.add(result, certificate_of(journal, result))
    elif os.sep in source or not source.isprintable() or source.lower().endswith(".json"):
        raise InputError(f"{name_of(source)}: there is no such file. Check the name and the folder.")
    else:
        stored = find_certificate(journal, source.strip())
        found.add(stored.result, stored)


def _add_order(found: ReportSources, journal: Journal, order: str) -> None:
    for device in order_record(journal, order).devices:
        numbers = [run.certificate_number for run in device.runs if run.certificate_number]
        for number in numbers:
            stored = certificate(journal, number)
            found.add(stored.result, stored)
        if not numbers:
            found.not_done.append(device.device_id)
    if not found.results:
        raise InputError(f"No device of the order {shown(order)} has a result yet. Calibrate one first.")


def _is_file(source: str) -> bool:
    return source == "-" or os.path.lexists(source)


def _read(path: str) -> list[Result]:
    if not _is_file(path):
        raise InputError(
            f"{name_of(path)}: there is no such file. For a run id or a certificate number, add --config."
        )
    data = read_bytes(path)
    with naming(path):
        return read_results(data)


def _is_absent(path: Path) -> bool:
    """False also for a journal that cannot be read, since it may hold a correction."""
    try:
        path.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False
