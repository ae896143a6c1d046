"""Which store a tracking URI means, and how to show it safely."""

from __future__ import annotations

import os
import re
import sys
from pathlib import Path
from urllib.parse import unquote

DEFAULT_URI = "sqlite:///mlflow.db"
HIDDEN = "***"

_PASSWORDS = re.compile(r"^[\w+]+://[^:/]*:(.+)@|[?&;](?:password|pwd|token)=([^&;]+)", re.I)


def resolve_uri(uri: str | None) -> str:
    """The given URI, else MLflow's own setting, else the default; a SQLite path made absolute."""
    mlflow = sys.modules.get("mlflow")
    if not uri and mlflow is not None and mlflow.is_tracking_uri_set():
        uri = mlflow.get_tracking_uri()
    uri = str(uri or os.environ.get("MLFLOW_TRACKING_URI") or DEFAULT_URI)
    if uri.startswith("databricks"):
        return uri
    if uri.startswith("file:") or "://" not in uri:
        if os.environ.get("MLFLOW_ALLOW_FILE_STORE", "").lower() in ("true", "1"):
            return uri if uri.startswith("file:") else Path(uri).resolve().as_uri()
        raise ValueError(
            f"The tracking URI {redact(uri)!r} names a file store, which MLflow has retired. "
            f"Use a database such as {DEFAULT_URI}, or a server's http:// address."
        )
    if (path := sqlite_path(uri)) is not None:
        if path.name in ("", ":memory:"):
            raise ValueError(f"A store in memory would be lost. Use a file, as in {DEFAULT_URI}.")
        return (
            f"sqlite:///{path.expanduser().resolve().as_posix()}{''.join(uri.partition('?')[1:])}"
        )
    return uri


def sqlite_path(uri: str) -> Path | None:
    if not uri.startswith("sqlite://"):
        return None
    return Path(uri.removeprefix("sqlite://").removeprefix("/").partition("?")[0])


def is_server(uri: str) -> bool:
    return uri.startswith(("http://", "https://", "databricks"))


def redact(uri: str, text: str | None = None) -> str:
    """`text`, or the URI itself, without the URI's password."""
    shown = uri
    for match in _PASSWORDS.finditer(uri):
        start, end = match.span(match.lastindex or 0)
        shown = shown.replace(
            uri[start - 1 : end + 1], uri[start - 1] + HIDDEN + uri[end : end + 1]
        )
    if text is None:
        return shown
    text = text.replace(uri, shown)
    for match in _PASSWORDS.finditer(uri):
        secret = match[match.lastindex or 0]
        text = text.replace(secret, HIDDEN).replace(unquote(secret), HIDDEN)
    return text


def with_password(uri: str) -> str:
    """A URI as we print it, with its password from MLFLOW_TRACKING_URI."""
    if HIDDEN not in uri:
        return uri
    whole = os.environ.get("MLFLOW_TRACKING_URI", "")
    if redact(whole) != uri:
        raise ValueError(f"{uri} needs its password. Set MLFLOW_TRACKING_URI to the whole URI.")
    return whole
