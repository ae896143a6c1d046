"""Which store a tracking URI means, and how to show it safely."""

from __future__ import annotations

import contextlib
import os
import re
import shlex
import sys
from functools import cache
from importlib.metadata import version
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
    if _scheme(uri) == "file":
        if os.environ.get("MLFLOW_ALLOW_FILE_STORE", "").lower() in ("true", "1"):
            return uri if uri.startswith("file:") else Path(uri).resolve().as_uri()
        raise ValueError(
            f"The tracking URI {redact(uri)!r} names a file store, which MLflow has retired. "
            f"Use a database such as {DEFAULT_URI}, or a server's http:// address."
        )
    if (path := sqlite_path(uri)) is None:
        return uri
    if path.name in ("", ":memory:"):
        raise ValueError(f"A store in memory would be lost. Use a file, as in {DEFAULT_URI}.")
    text = path.expanduser().resolve().as_posix()
    if _paths_are_escaped():
        text = text.replace("%", "%25").replace("?", "%3F")
    elif "?" in text:
        raise ValueError(f"To use {text}, with its question mark, upgrade SQLAlchemy to 2.1.")
    return f"{uri.partition(':')[0]}:///{text}{''.join(uri.partition('?')[1:])}"


def is_mlflows_own(uri: str) -> bool:
    """Whether the program's own calls to MLflow go to this store."""
    with contextlib.suppress(ValueError):
        return resolve_uri(None) == uri
    return False


def sqlite_path(uri: str) -> Path | None:
    match = re.match(r"sqlite(?:\+\w+)?:///?([^?]*)", uri)
    return match and Path(unquote(match[1]) if _paths_are_escaped() else match[1])


def is_server(uri: str) -> bool:
    """Whether the store places artifacts itself, as those of MLflow's plug-ins also do."""
    return _scheme(uri) not in ("file", "sqlite", "postgresql", "mysql", "mssql")


def _scheme(uri: str) -> str:
    match = re.match(r"databricks(?=$|-uc$)|[a-z][\w.-]+(?=(\+\w+)?:)", uri, re.I)  # not a drive
    return match[0].lower() if match else "file"


@cache
def _paths_are_escaped() -> bool:
    return not version("sqlalchemy").startswith("2.0.")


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


def ui_command(uri: str) -> str:
    """A command that shows a store's runs, from any folder."""
    return f"woatune ui --tracking-uri {shlex.quote(redact(uri))}"


def with_password(uri: str) -> str:
    """A URI as we print it, with its password from MLFLOW_TRACKING_URI."""
    if HIDDEN not in uri:
        return uri
    whole = os.environ.get("MLFLOW_TRACKING_URI", "")
    if redact(whole) != uri:
        raise ValueError(f"{uri} needs its password. Set MLFLOW_TRACKING_URI to the whole URI.")
    return whole
