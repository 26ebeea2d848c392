"""Flat tables for a spreadsheet or a LIMS. Figures are as computed, and the keys are never translated."""

import csv
import io
import json
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from aliquot.certificates.content import printable
from aliquot.certificates.subject import CertifiedRun, utc
from aliquot.metrology.result import Measurement

SCHEMA = "aliquot.export/1"

# A spreadsheet that guesses the wrong separator also starts a cell after a comma or semicolon in a text.
_FORMULA = re.compile(
    r"""((?:^|[,;\n])[\s"\u200b-\u200f\u2060\ufeff]*)([=+\-@\uff1d\uff0b\uff0d\uff20])""",
)
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')
_JSON_FORMULA = re.compile(r"""((?:^"|[,;])(?:\s|\\")*)([=+\-@\uff1d\uff0b\uff0d\uff20])""")


def write_csv(runs: Sequence[CertifiedRun], *, decimal_comma: bool) -> bytes:
    """One row for each measurement."""
    keys = list(dict.fromkeys([*_identity(runs[0]), *Measurement.model_fields]))
    return csv_of(keys, _measurements(runs), decimal_comma=decimal_comma)


def csv_of(keys: Sequence[str], rows: Sequence[dict[str, Any]], *, decimal_comma: bool) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";" if decimal_comma else ",")
    writer.writerow(keys)
    writer.writerows([_cell(row.get(key), decimal_comma) for key in keys] for row in rows)
    return text.getvalue().encode("utf-8-sig")  # Excel needs the byte-order mark to read UTF-8


def write_json(runs: Sequence[CertifiedRun]) -> bytes:
    """Text stays exactly as given: a sign that could start a formula is written as its \\u escape."""
    points = [
        identity | point.model_dump(mode="json", exclude={"budget"})
        for run in runs
        for identity in [_identity(run)]
        for point in run.result.points
    ]
    volumes = [
        _identity(run) | volume.model_dump(mode="json") for run in runs for volume in run.result.volumes
    ]
    document = {"schema": SCHEMA, "points": points, "volumes": volumes, "measurements": _measurements(runs)}
    text = _JSON_STRING.sub(
        lambda string: _JSON_FORMULA.sub(lambda found: f"{found[1]}\\u{ord(found[2]):04x}", string[0]),
        json.dumps(document, ensure_ascii=False, indent=1, allow_nan=False),
    )
    return f"{text}\n".encode(errors="backslashreplace")


def _identity(run: CertifiedRun) -> dict[str, Any]:
    """The columns that identify a run and its status. They are repeated on every row."""
    result, approval = run.result, run.approval
    return {
        "certificate_number": result.certificate_number,
        "run_id": result.run_id,
        "device_id": result.device.id,
        "device_kind": result.device.kind,
        "serial_number": result.device.serial_number,
        "nominal_ul": result.device.nominal_ul,
        "stage": result.stage,
        "procedure": result.procedure,
        "operator": result.operator,
        "order": result.request.order,
        "finished": result.model_dump(mode="json", include={"finished"})["finished"],
        "run_verdict": result.verdict,
        "simulated": result.simulated,
        "overridden": bool(result.request.override or result.finish_override),
        "approved_by": approval.by if approval else None,
        "approved": utc(approval.time).isoformat().replace("+00:00", "Z") if approval else None,
        "replaces": result.replaces,
        "replaced_by": run.replaced_by,
        "purpose": result.purpose,
        "typed": result.typed,
        "signed": bool(approval and approval.signed),
    }


def _measurements(runs: Sequence[CertifiedRun]) -> list[dict[str, Any]]:
    return [
        identity | m.model_dump(mode="json") | {"run_id": m.run_id or run.result.run_id}
        for run in runs
        for identity in [_identity(run)]
        for m in run.result.measurements
    ]


def _cell(value: object, decimal_comma: bool) -> str:
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'\2", printable(value))
    if isinstance(value, float):
        return f"{Decimal(repr(value)):f}".replace(".", "," if decimal_comma else ".")
    return "" if value is None else json.dumps(value)
