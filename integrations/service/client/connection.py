"""Requests about one study, which are repeated until the server answers."""

from __future__ import annotations

import json
import logging
import math
import os
import random
import ssl
import time
import urllib.error
import urllib.request
from http import HTTPStatus
from http.client import HTTPException
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from woatune.checks import finite_number

from ...system.addresses import is_loopback

_logger = logging.getLogger(__name__)

# A server that has never answered may be a wrong address. One that has is probably restarting.
_FIRST_WAIT_SECONDS, _LATER_WAIT_SECONDS = 30, 900
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.05, 2.0
_REPLY_SECONDS = 120  # many workers may be queueing for proposals
_SHOWN_CHARACTERS = 200  # of a reply that is not the service's
_MAY_PASS = {408, 429, 500, 502, 503, 504}  # a proxy answers for a server that is away


class RefusalError(ValueError):
    """The service's own reply to a request that it cannot meet."""

    def __init__(self, status: int, problem: dict[str, Any]) -> None:
        super().__init__(problem["detail"])
        self.status, self.trial_state = status, problem.get("state")

    @property
    def means_lost(self) -> bool:
        """Whether the trial is no longer running, or the study is gone."""
        return self.status == HTTPStatus.NOT_FOUND or self.trial_state is not None


class Connection:
    """Threads may share it. Set `study_id` to be refused by a later study of the same name."""

    def __init__(self, url: str, study: str, token: str | None, wait: float | None) -> None:
        host = _host_of(url)
        if not (isinstance(study, str) and study):
            raise ValueError(f"study must be a name; got {study!r}.")
        self.url, self._study = url.rstrip("/"), quote(study, safe="")
        self.study_id: str | None = None
        self.deadline = math.inf
        """On the monotonic clock. No request is repeated after it."""
        self._wait = None if wait is None else finite_number("wait", wait, low=0)
        self._has_answered = False
        self._headers = {"Content-Type": "application/json"}
        if token := (token or os.environ.get("WOATUNE_TOKEN", "")).strip():
            if not token.isprintable():
                raise ValueError("The token must be one line of text. Check WOATUNE_TOKEN.")
            self._headers["Authorization"] = f"Bearer {token}".encode().decode("latin-1")
        proxies = urllib.request.ProxyHandler({} if is_loopback(host) else None)
        self._opener = urllib.request.build_opener(proxies, _NoRedirects)

    def create_study(self, settings: dict[str, Any]) -> Any:
        return self._repeat("POST", "/studies", settings)

    def call(self, method: str, route: str = "", body: Any = None, **query: Any) -> Any:
        """The reply's JSON. Raises `ConnectionError` only once the wait is over."""
        return self._repeat(method, self._path(route, query), body)

    def post_once(self, route: str, body: Any, seconds: float) -> Any:
        """For what may as well be sent later, or never."""
        return self._send("POST", self._path(route, {}), body, seconds)

    def _path(self, route: str, query: dict[str, Any]) -> str:
        query = query | ({"study_id": self.study_id} if self.study_id else {})
        return f"/studies/{self._study}{route}?{urlencode(query, doseq=True)}".removesuffix("?")

    def _repeat(self, method: str, path: str, body: Any) -> Any:
        usual = _LATER_WAIT_SECONDS if self._has_answered else _FIRST_WAIT_SECONDS
        wait, pause = usual if self._wait is None else self._wait, _FIRST_PAUSE_SECONDS
        began, has_warned = time.monotonic(), False
        wait = min(wait, max(self.deadline - began, 0))
        while True:
            try:
                timeout = min(_REPLY_SECONDS, max(wait, _FIRST_WAIT_SECONDS))
                return self._send(method, path, body, timeout)
            except ConnectionError as error:
                if time.monotonic() - began >= wait:
                    advice = "Check the address, and that `woatune serve` runs there."
                    raise ConnectionError(
                        f"{error} Gave up after {round(wait, 1):g} s. {advice}"
                    ) from None
                if pause == _LONGEST_PAUSE_SECONDS and not has_warned:
                    _logger.warning("%s Trying for up to %.0f s.", error, wait)
                    has_warned = True
            time.sleep(random.SystemRandom().uniform(pause / 2, pause))  # not all workers at once
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _send(self, method: str, path: str, body: Any, seconds: float) -> Any:
        data = None if body is None else json.dumps(body, allow_nan=False).encode()
        request = urllib.request.Request(self.url + path, data, self._headers, method=method)
        try:
            try:
                reply = self._opener.open(request, timeout=seconds)
            except urllib.error.HTTPError as error:
                reply = error
            with reply:
                status, content = reply.status, reply.read()
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise ValueError(f"{self.url} cannot be trusted: {cause}.") from None
            raise ConnectionError(f"The server {self.url} does not answer: {cause}.") from None
        if status in _MAY_PASS:
            raise ConnectionError(f"The server {self.url} answers {status}.")
        return self._read(status, content)

    def _read(self, status: int, content: bytes) -> Any:
        try:
            document = json.loads(content)
            problem = RefusalError(status, document) if status >= HTTPStatus.BAD_REQUEST else None
        except (ValueError, LookupError, TypeError):
            shown = content[:_SHOWN_CHARACTERS].decode(errors="replace")
            raise ValueError(
                f"{self.url} is not a woatune service: it answers {status} {shown!r}. "
                "Use the address that `woatune serve` prints."
            ) from None
        self._has_answered = True
        if problem is not None:
            raise problem
        return document


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """The token would go along, to whichever host is named."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _host_of(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_plain = parts.port != 0 and not (parts.query or parts.fragment)
    except (ValueError, AttributeError):
        is_plain = False
    if is_plain and "@" in parts.netloc:
        raise ValueError("The server's address must have no password. Set WOATUNE_TOKEN instead.")
    if not (is_plain and parts.scheme in ("http", "https") and parts.hostname and " " not in url):
        raise ValueError(f"The server's address must be like http://HOST:8000; got {url!r}.")
    return parts.hostname
