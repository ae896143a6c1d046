"""Running a search's fits on a Dask cluster, through joblib's back end."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, TypeVar, cast

import joblib
from joblib.parallel import get_active_backend

T = TypeVar("T")


def shared(workload: T) -> AbstractContextManager[Callable[[], T]]:
    """A function that gives a task the workload. On Dask, each worker receives it only once."""
    client = getattr(get_active_backend()[0], "client", None)
    if not hasattr(client, "register_plugin"):
        return nullcontext(partial(_itself, workload))
    from .dask_sharing import on_every_worker

    return on_every_worker(cast(Any, client), workload)


def _itself(workload: T) -> T:
    return workload


def is_on_cluster() -> bool:
    return hasattr(get_active_backend()[0], "client")


def staying_on_worker() -> AbstractContextManager[Any]:
    """Or every `n_jobs=None` inside a fit would send its own tasks and data across the cluster."""
    return (
        joblib.parallel_config(backend="threading", n_jobs=1) if is_on_cluster() else nullcontext()
    )


@contextmanager
def dask_backend(address: str) -> Iterator[None]:
    """Run searches on the cluster whose scheduler is at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "A scheduler needs Dask. Install woatune with its `dask` extra: "
            "pip install '.[dask]' in a clone."
        ) from None
    try:
        client = Client(address, timeout=10)
    except OSError:
        raise ValueError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`."
        ) from None
    with client, joblib.parallel_config(backend="dask", n_jobs=1):
        yield
