"""The only use of MLflow's undocumented interface: a pause for autologging."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_lock = threading.Lock()
_pause = ExitStack()
_users = 0


@contextmanager
def autolog_paused() -> Iterator[None]:
    """Keep `mlflow.autolog()` from starting a run for every fit.

    MLflow's switch is process-wide and does not nest, hence the count.
    """
    global _users
    with _lock:
        if not _users and "mlflow" in sys.modules:
            from mlflow.utils.autologging_utils import disable_autologging

            _pause.enter_context(disable_autologging())
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _pause.close()
