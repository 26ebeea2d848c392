"""Certificates and exports as files."""

import asyncio
from collections.abc import Sequence
from urllib.parse import urlencode

from starlette.responses import PlainTextResponse, Response

from aliquot.certificates import FORMATS, LANGUAGES, MEDIA_TYPES, file_name, render
from aliquot.clients.dashboard.page_session import Site
from aliquot.clients.dashboard.widgets import url
from aliquot.clients.session import NoAnswerError, RequestError
from aliquot.metrology.averaging import average_tests
from aliquot.metrology.errors import InputError

_RENDERING = asyncio.Semaphore(1)  # so that the live pages keep a share of the processor


def download_url(bench_id: str, run_ids: Sequence[str], form: str, language: str | None = None) -> str:
    query = [*(("run", run_id) for run_id in run_ids), ("format", form)]
    return (
        f"{url(bench_id, 'certificate')}?{urlencode(query + ([('language', language)] if language else []))}"
    )


def mean_url(bench_id: str, first: str, second: str) -> str:
    return f"{download_url(bench_id, [first, second], 'pdf')}&mean=1"


async def download(
    site: Site, bench_id: str, run_ids: list[str], form: str, language: str | None, mean: bool
) -> Response:
    language = language or site.language
    if form not in FORMATS or language not in LANGUAGES or not 1 + mean <= len(run_ids) <= 2:
        return PlainTextResponse("Name one run or two, and a format and language that are on offer.", 400)
    try:
        records = [await site.bench_client.get_run(bench_id, run_id) for run_id in run_ids]
    except RequestError as error:
        return PlainTextResponse(error.sentence, 503 if isinstance(error, NoAnswerError) else 404)
    results = [record.result for record in records if record.result]
    if len(results) < len(records):
        return PlainTextResponse("The run is open or was aborted, so it has no certificate.", 404)
    approvals = [approval for record in records for approval in record.approvals]
    try:
        if mean:
            results = [average_tests(*results)]
        async with _RENDERING:
            document = await asyncio.to_thread(
                render, results, form, language=language, logo=site.logo, approvals=approvals
            )
    except InputError as error:
        return PlainTextResponse(str(error), 422)
    name = ("mean_" if mean else "as-found-and-left_" if len(results) == 2 else "") + file_name(
        results[-1], form
    )
    headers = {
        "Content-Disposition": f'attachment; filename="{name}"',  # `file_name` gives plain ASCII
        "Content-Security-Policy": "sandbox; default-src 'none'",
        "Cache-Control": "no-store",
    }
    return Response(document, media_type=MEDIA_TYPES[form], headers=headers)
