"""Certificates, labels, correction curves and an order's ZIP as files."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import NamedTuple
from urllib.parse import urlencode

from starlette.datastructures import QueryParams
from starlette.responses import PlainTextResponse, Response

from aliquot import certificates
from aliquot.clients.dashboard.page_session import Site
from aliquot.clients.dashboard.widgets import button, url
from aliquot.clients.session import NoAnswerError, RequestError
from aliquot.metrology.averaging import average_tests
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Result
from aliquot.protocols import curves
from aliquot.protocols.mqtt.devices import DeviceRecord
from aliquot.protocols.mqtt.orders import OrderRecord
from aliquot.protocols.mqtt.records import Approval, RunRecord

_RENDERING = asyncio.Semaphore(1)  # so that the live pages keep a share of the processor


class _File(NamedTuple):
    name: str
    media_type: str
    make: Callable[[], bytes]


class _QueryError(Exception):
    """The address asks for something that is not on offer."""


def file_url(bench_id: str, kind: str, run_ids: Sequence[str] = (), **query: str | bool | None) -> str:
    """`kind` is a key of `_FILES`."""
    pairs = [
        *(("run", run_id) for run_id in run_ids),
        *((k, 1 if v is True else v) for k, v in query.items() if v),
    ]
    return f"{url(bench_id, kind)}?{urlencode(pairs)}"


def certificate_url(bench_id: str, run_id: str, *, short: bool = True) -> str:
    """With its as-found or as-left partner, if it has one."""
    return file_url(bench_id, "certificate", [run_id], short=short, pair=True)


def certificate_buttons(bench_id: str, record: RunRecord) -> None:
    """The one-page certificate first, and the full one beside it."""
    if record.result and record.result.certificate_number:
        label = (
            "Certificate, as found and as left"
            if record.as_found_number or record.as_left_number
            else "Certificate"
        )
        button(label, certificate_url(bench_id, record.run_id), "main", "download")
        button("Full", certificate_url(bench_id, record.run_id, short=False))


async def download(site: Site, bench_id: str, kind: str, query: QueryParams) -> Response:
    try:
        if (language := query.get("language") or site.language) not in certificates.LANGUAGES:
            raise _QueryError(f"The languages are {', '.join(certificates.LANGUAGES)}.")
        file = await _FILES[kind](_Download(site, bench_id, query, language))
        async with _RENDERING:
            content = await asyncio.to_thread(file.make)
    except _QueryError as error:
        return PlainTextResponse(str(error), 400)
    except RequestError as error:
        return PlainTextResponse(error.sentence, 503 if isinstance(error, NoAnswerError) else 404)
    except InputError as error:
        return PlainTextResponse(str(error), 422)
    name = re.sub(r"[^A-Za-z0-9._-]+", "-", file.name)
    headers = {
        "Content-Disposition": f'attachment; filename="{name}"',
        "Content-Security-Policy": "sandbox; default-src 'none'",
        "Cache-Control": "no-store",
    }
    return Response(content, media_type=file.media_type, headers=headers)


class _Download(NamedTuple):
    site: Site
    bench_id: str
    query: QueryParams
    language: certificates.Language

    async def runs(self, most: int) -> list[RunRecord]:
        if not 1 <= len(run_ids := self.query.getlist("run")) <= most:
            raise _QueryError("Name one run." if most == 1 else f"Name 1 to {most} runs.")
        return [await self.site.bench_client.get_run(self.bench_id, run_id) for run_id in run_ids]

    async def numbered(self, number: str) -> RunRecord:
        return await self.site.bench_client.look_up(
            RunRecord, self.bench_id, "get_run", certificate_number=number
        )

    async def order(self) -> tuple[OrderRecord, list[RunRecord]]:
        order = await self.site.bench_client.get_order(self.bench_id, self.query.get("order", ""))
        numbers = [run.certificate_number for device in order.devices for run in device.runs]
        return order, [await self.numbered(number) for number in numbers if number]


def _results(records: Sequence[RunRecord]) -> list[Result]:
    results = [record.result for record in records if record.result]
    if not results or len(results) < len(records):
        raise RequestError("not_found", "There is no certificate yet: the run is open, or was aborted.")
    return results


def _approvals(records: Sequence[RunRecord]) -> list[Approval]:
    return [approval for record in records for approval in record.approvals]


async def _certificate(wanted: _Download) -> _File:
    query, site, records = wanted.query, wanted.site, await wanted.runs(2)
    form = next((known for known in certificates.FORMATS if known == query.get("format", "pdf")), None)
    if form is None or ("mean" in query and len(records) != 2):
        raise _QueryError(f"The formats are {', '.join(certificates.FORMATS)}. A mean needs two runs.")
    if "pair" in query and len(records) == 1:
        if number := records[0].as_found_number:
            records.insert(0, await wanted.numbered(number))
        elif number := records[0].as_left_number:
            records.append(await wanted.numbered(number))
    results, short = _results(records), "short" in query
    if "mean" in query:
        results = [average_tests(*results)]
    make = partial(
        certificates.render,
        results,
        form,
        language=wanted.language,
        logo=site.logo,
        approvals=_approvals(records),
        short=short,
        seal=site.seal,
    )
    return _File(certificates.document_name(results, form, short=short), certificates.MEDIA_TYPES[form], make)


async def _labels(wanted: _Download) -> _File:
    records = (await wanted.order())[1] if "order" in wanted.query else await wanted.runs(1)
    results, look_up = _results(records), wanted.site.bench_client.look_up
    devices = [
        await look_up(DeviceRecord, wanted.bench_id, "get_device", device_id=device_id, limit=1)
        for device_id in dict.fromkeys(result.device.id for result in results)
    ]
    make = partial(
        certificates.render_labels,
        results,
        devices=devices,
        layout=wanted.query.get("layout", "roll"),
        language=wanted.language,
        approvals=_approvals(records),
    )
    return _File(f"labels_{wanted.query.get('order') or results[0].device.id}.pdf", "application/pdf", make)


async def _order_zip(wanted: _Download) -> _File:
    order, records = await wanted.order()
    make = partial(
        certificates.render_order,
        _results(records),
        approvals=_approvals(records),
        language=wanted.language,
        logo=wanted.site.logo,
        seal=wanted.site.seal,
        short="short" in wanted.query,
        not_done=[d.device_id for d in order.devices if not any(run.certificate_number for run in d.runs)],
    )
    return _File(f"order_{order.order}.zip", "application/zip", make)


async def _curve(wanted: _Download) -> _File:
    (result,), name = _results(await wanted.runs(1)), wanted.query.get("format", "json")
    if (form := curves.FORMATS.get(name)) is None:
        raise _QueryError(f"The formats are {', '.join(curves.FORMATS)}.")

    def make() -> bytes:
        return curves.export_curve(result, name, each_channel="each" in wanted.query).encode()

    return _File(f"curve_{result.device.id}_{name}{form.suffix}", form.media_type, make)


_FILES: dict[str, Callable[[_Download], Awaitable[_File]]] = {
    "certificate": _certificate,
    "labels": _labels,
    "zip": _order_zip,
    "curve": _curve,
}
KINDS = tuple(_FILES)
