"""Running a search's fits on a Dask cluster, through joblib's back end."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import joblib
from joblib.parallel import get_active_backend


def share(workload: Any) -> Any:
    """On Dask, send `workload` to each worker once, and return a handle that tasks resolve."""
    client = getattr(get_active_backend()[0], "client", None)
    if not hasattr(client, "scatter"):
        return workload
    assert client is not None
    # In a list, because scatter would look inside a dataclass.
    return client.scatter([workload], broadcast=True, hash=False)[0]


def fetch(shared: Any) -> Any:
    """Dask resolves a handle itself. But with one worker left, joblib runs tasks in the caller."""
    return shared.result() if hasattr(shared, "result") else shared


def staying_on_worker() -> AbstractContextManager[Any]:
    """Or every `n_jobs=None` inside a fit would send its own tasks and data across the cluster."""
    on_dask = hasattr(get_active_backend()[0], "client")
    return joblib.parallel_config(backend="threading", n_jobs=1) if on_dask else nullcontext()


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
