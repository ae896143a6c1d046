"""Keeps MLflow's client from writing to a database that is only to be read.

It creates its tables in whatever database it opens, and upgrades those of an older MLflow.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from sqlalchemy import Engine, event

_WRITE = re.compile(r"\s*(create|alter|drop|insert|update|delete|replace|merge|truncate)\b", re.I)
_REFUSAL = (
    "it is not a store of the installed MLflow, and was left as it is. Name the store with the "
    "earlier runs; if an older MLflow wrote it, run `mlflow db upgrade` on a copy."
)

_is_reading = ContextVar("is_reading", default=False)  # other threads write as ever


@contextmanager
def only_reading() -> Iterator[None]:
    """Within it, a statement that would change a database raises a ValueError."""
    token = _is_reading.set(True)
    try:
        yield
    finally:
        _is_reading.reset(token)


def _refuse_writes(_connection: Any, _cursor: Any, statement: str, *_: Any) -> None:
    if _is_reading.get() and _WRITE.match(statement):
        raise ValueError(_REFUSAL)


event.listen(Engine, "before_cursor_execute", _refuse_writes)
# Or MLflow would announce the tables that it is then kept from creating.
logging.getLogger("mlflow.store.db.utils").addFilter(lambda _: not _is_reading.get())
