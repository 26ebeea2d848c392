import pytest
from starlette.responses import PlainTextResponse

from aliquot.clients.dashboard import access
from aliquot.clients.dashboard.access import Access
from aliquot.clients.dashboard.origin_guard import OriginGuard

HOST = "127.0.0.1:8080"


async def status_of(kind="GET", **headers):
    """Through the guard, in memory, to an application that accepts anything."""

    async def application(scope, receive, send):
        if scope["type"] == "websocket":
            return await send({"type": "websocket.accept"})
        return await PlainTextResponse("page")(scope, receive, send)

    async def send(message):
        sent.append(message)

    sent, scope = [], {"type": "websocket"} if kind == "websocket" else {"type": "http", "method": kind}
    scope["headers"] = [(k.replace("_", "-").encode(), v.encode()) for k, v in headers.items()]
    await OriginGuard(application, ["Bench.example.org"])(scope, None, send)
    return {"websocket.accept": 200, "websocket.close": 403}.get(sent[0]["type"]) or sent[0]["status"]


@pytest.mark.parametrize("kind", ["GET", "POST", "websocket"])
@pytest.mark.parametrize(
    ("host", "origin", "status"),
    [
        (HOST, f"http://{HOST}", 200),
        ("localhost:8080", "http://localhost:8080", 200),
        ("[::1]:8080", "http://[::1]:8080", 200),
        ("bench.example.org", "https://bench.example.org", 200),
        (HOST, "http://other.example", 403),
        (HOST, "http://127.0.0.1:8081", 403),
        (HOST, f"http://{HOST}.other.example", 403),
        (HOST, "null", 403),
        ("other.example:8080", "http://other.example:8080", 403),  # DNS rebinding
        ("127.0.0.1.other.example", "http://127.0.0.1.other.example", 403),
        ("localhost; script-src *", "http://localhost; script-src *", 403),
        ("", "http://", 403),
    ],
)
async def test_host_and_origin_must_be_its_own(kind, host, origin, status):
    assert await status_of(kind, host=host, origin=origin) == status


async def test_without_an_origin_only_reading_is_allowed():
    assert [await status_of(kind, host=HOST) for kind in ("GET", "POST", "websocket")] == [200, 403, 403]


@pytest.mark.parametrize("site", ["cross-site", "same-site"])
async def test_another_site_may_link_to_it_but_not_embed_it(site):
    uses = ("document", "iframe", "script", "image", "empty")
    statuses = [await status_of(host=HOST, sec_fetch_site=site, sec_fetch_dest=use) for use in uses]
    assert statuses == [200, 403, 403, 403, 403]


def test_only_loopback_without_a_password_is_open():
    assert Access(None, exposed=False).allows(None)
    assert not Access(None, exposed=True).allows(None)
    assert Access(None, exposed=True).refusal("", "a") == "wrong"
    assert not Access("long enough", exposed=False).allows("")


def test_an_unlocked_browser_locks_again_by_request_or_after_a_shift():
    now = [0.0]
    gate = Access("Zo\u00eb's bench", True, lambda: now[0])
    assert gate.refusal("Zoe\u0308's bench", "a") is None
    first, second = gate.new_token(), gate.new_token()
    gate.revoke(first)
    assert (gate.allows(first), gate.allows(second), gate.allows("made up")) == (False, True, False)
    now[0] += access.UNLOCKED_S
    assert not gate.allows(second)


def test_guessing_is_slowed_for_the_guesser_alone():
    now = [0.0]
    gate = Access("long enough", True, lambda: now[0])
    assert [gate.refusal("guess", "a") for _ in range(6)] == ["wrong"] * 5 + ["wait"]
    assert (gate.refusal("long enough", "a"), gate.refusal("long enough", "b")) == ("wait", None)
    now[0] += access.PAUSE_S
    assert [gate.refusal("guess", "a") for _ in range(2)] == ["wrong", "wait"]
    now[0] += access.PAUSE_S
    assert gate.refusal("long enough", "a") is None
