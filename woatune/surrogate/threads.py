"""One BLAS thread for the surrogate: on matrices this small, more threads only wait on locks."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# The limit is process-wide, so overlapping uses would restore each other's settings.
_lock = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded() -> Iterator[None]:
    with _lock, _blas().limit(limits=1):
        yield
