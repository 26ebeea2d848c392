"""Protects the dashboard from other sites: cross-origin requests, DNS rebinding and framing.

NiceGUI's socket accepts any origin, so this wraps the whole application.
"""

import ipaddress
import re
from collections.abc import Iterable

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+))(?::\d{1,5})?")
# Vue compiles its templates in the page, hence the two "unsafe". Nothing may come from elsewhere.
_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-inline' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self' ws://{host} wss://{host}; object-src 'none'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
_HEADERS = {
    "X-Frame-ChartOptions": "DENY",
    "X-Content-Type-ChartOptions": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
}


def is_host_name(text: str) -> bool:
    match = _HOST.fullmatch(text.lower())
    return match is not None and match["name"] == text.lower()


class OriginGuard:
    """ASGI middleware that refuses unknown host names and requests from other origins."""

    def __init__(self, app: ASGIApp, names: Iterable[str]) -> None:
        """`names`: the host names that it answers to, beside localhost and any IP address."""
        self._app, self._names = app, {"localhost", *(name.lower().rstrip(".") for name in names)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        if refusal := self._refusal(scope, headers, host):
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close", "code": 1008})
            return await PlainTextResponse(refusal, 403, _HEADERS)(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                answer = MutableHeaders(scope=message)
                answer.update(_HEADERS)
                answer.setdefault("Content-Security-Policy", _POLICY.format(host=host))
            await send(message)

        return await self._app(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope, headers: Headers, host: str) -> str | None:
        match = _HOST.fullmatch(host)
        if not match or not self._answers_to(match["ipv6"] or match["name"]):
            return "The dashboard does not answer to this name. Use its IP address, or add --allow-host NAME."
        origin = headers.get("origin")
        if origin is None and scope.get("method") in ("GET", "HEAD"):
            # Another site may link here, but not load anything from here into its own page.
            own = headers.get("sec-fetch-site", "none") in ("none", "same-origin")
            if own or headers.get("sec-fetch-dest") == "document":
                return None
        elif origin is not None and origin.lower() in (f"http://{host}", f"https://{host}"):
            return None
        return "The dashboard takes requests from its own pages only."

    def _answers_to(self, name: str) -> bool:
        """Rebinding needs a name whose DNS record another party controls; an address has none."""
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name.rstrip(".") in self._names
        return True
