"""Keeps one value on every worker of a Dask cluster, for as long as a search needs it.

`Client.scatter` will not do: Dask thins its copies out to one, sends them again when they are
needed, and loses the value with the worker that holds the last. A plugin stays on each worker, and
reaches those that join or restart.
"""

from __future__ import annotations

import asyncio
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
from distributed import Client, SchedulerPlugin, WorkerPlugin, get_worker

MAX_BYTES = 2 * 10**9  # a field of a Dask message holds less than 2**31

_unpacking = threading.Lock()


@contextmanager
def on_every_worker(client: Client, value: Any) -> Iterator[Callable[[], Any]]:
    """Yields a function that is cheap to send, and returns `value` wherever it is called."""
    packed = cloudpickle.dumps(value)
    if len(packed) > MAX_BYTES:
        raise ValueError(
            f"The data takes {len(packed) / 1e9:.1f} GB, and a search on Dask sends at most "
            f"{MAX_BYTES / 1e9:g} GB. Tune on a sample of the rows, or on one machine."
        )
    name = f"woatune-{uuid.uuid4().hex}"
    client.register_plugin(_CleanupPlugin(name, client.id), name=name)
    try:
        try:
            client.register_plugin(_ValueOnWorker(packed), name=name)
        except OSError:  # a worker died on receipt, so the others may not have it yet
            client.register_plugin(_ValueOnWorker(packed), name=name)
        del packed
        yield _ValueGetter(name, value)
    finally:
        with suppress(Exception):  # a cluster that is gone must not cost the results
            client.unregister_worker_plugin(name)
            client.unregister_scheduler_plugin(name)


class _ValueOnWorker(WorkerPlugin):
    """Unpacked by the first fit, so that a failure is that fit's and stops no worker."""

    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    def unpack(self) -> Any:
        with _unpacking:
            if self._packed:
                self._value, self._packed = pickle.loads(self._packed), b""
        return self._value


class _ValueGetter:
    """Has the value only in the caller, where joblib runs the tasks once one worker is left."""

    def __init__(self, name: str, value: Any = None) -> None:
        self._name, self._value = name, value

    def __reduce__(self) -> tuple[Any, ...]:
        return _ValueGetter, (self._name,)

    def __call__(self) -> Any:
        if self._value is not None:
            return self._value
        plugin = get_worker().plugins[self._name]
        assert isinstance(plugin, _ValueOnWorker)
        return plugin.unpack()


class _CleanupPlugin(SchedulerPlugin):
    """Frees the cluster's memory if the search is killed."""

    def __init__(self, name: str, owner: str) -> None:
        self._name, self._owner = name, owner

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._owner:
            self._cleanup = asyncio.ensure_future(self._clean_up(scheduler))

    async def _clean_up(self, scheduler: Any) -> None:
        with suppress(ValueError):  # it was killed before it sent the value
            await scheduler.unregister_worker_plugin(None, self._name)
        scheduler.remove_plugin(self._name)
