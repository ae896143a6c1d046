"""What every request must pass before a route sees it."""

from __future__ import annotations

import hmac
import ipaddress
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..system.addresses import is_loopback
from .limits import MAX_BODY_BYTES
from .messages import RefusedError

_OPEN_PATHS = ("/health", "/docs", "/openapi.json")


class Guard:
    """Checks the Host and Origin headers, the token, and the size of the body."""

    def __init__(self, app: ASGIApp, token: str | None, hosts: Collection[str]) -> None:
        self._app, self._token = app, token
        self._hosts = {host.lower() for host in hosts}
        self._listens_everywhere = bool(self._hosts & {"0.0.0.0", "::"})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        try:
            self._check(Headers(scope=scope), scope["path"])
            messages = await _read_body(receive)
        except RefusedError as error:
            await JSONResponse({"detail": str(error)}, error.status, error.headers)(
                scope, receive, send
            )
            return

        async def replay() -> Message:
            return messages.pop(0) if messages else await receive()

        # `curl -d` calls JSON a form. That is safe to overlook, as other sites' pages are refused.
        MutableHeaders(scope=scope)["content-type"] = "application/json"
        await self._app(scope, replay, send)

    def _check(self, headers: Headers, path: str) -> None:
        host = headers.get("host", "")
        if not self._is_ours(host):  # a page could reach us by pointing its own name at us
            raise RefusedError(400, "The Host header names another server. See --allowed-host.")
        if "origin" in headers and headers["origin"].partition("://")[2] != host:
            raise RefusedError(403, "Pages of other sites may not call this service.")
        if self._token and path not in _OPEN_PATHS:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not hmac.compare_digest(
                given.encode("latin-1"), self._token.encode()
            ):
                detail = "Send the server's WOATUNE_TOKEN, as Authorization: Bearer TOKEN."
                raise RefusedError(401, detail, {"WWW-Authenticate": "Bearer"})

    def _is_ours(self, header: str) -> bool:
        try:
            name = urlsplit(f"//{header}").hostname or ""
            if "@" in header or "/" in header:
                return False
            if is_loopback(name) or name in self._hosts:
                return True
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return self._listens_everywhere


async def _read_body(receive: Receive) -> list[Message]:
    """Counts what arrives, since Content-Length may be absent or untrue."""
    messages, size = list[Message](), 0
    while not messages or messages[-1].get("more_body"):
        messages.append(await receive())
        if (size := size + len(messages[-1].get("body", b""))) > MAX_BODY_BYTES:
            raise RefusedError(413, f"A body may have at most {MAX_BODY_BYTES:,} bytes.")
    return messages
