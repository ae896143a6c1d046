"""What joblib's processes and a Dask cluster add to each fit, with two workers."""

import time

import joblib
import numpy as np
from sklearn.dummy import DummyRegressor

from woatune import Float
from woatune.integrations.sklearn import WhaleSearchCV

from ..extras import require

X = np.random.default_rng(0).random((10_000, 20))


def milliseconds_a_fit(n_jobs: int) -> float:
    model, space = DummyRegressor(strategy="quantile"), {"quantile": Float(0, 1)}
    search = WhaleSearchCV(model, space, n_iter=100, batch_size=4, n_jobs=n_jobs, variant="woa")
    search.fit(X, X[:, 0])  # starts the workers
    started = time.perf_counter()
    search.fit(X, X[:, 0])
    return 1000 * (time.perf_counter() - started) / 500


def main() -> None:
    """The time of an empty fit: in one process, through joblib, and on a local Dask cluster."""
    distributed = require("distributed", "dask")
    print(f"one process: {milliseconds_a_fit(1):.1f} ms a fit")
    print(f"joblib: {milliseconds_a_fit(2):.1f} ms")
    cluster = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.Client(**cluster), joblib.parallel_config(backend="dask"):
        print(f"Dask: {milliseconds_a_fit(-1):.1f} ms")
