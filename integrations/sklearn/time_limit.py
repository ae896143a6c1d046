"""Runs a call in a process that ends itself at a time limit.

Nothing else stops compiled code such as libsvm. A plain subprocess also works inside joblib's and
Dask's workers, which may not have children of the `multiprocessing` kind.
"""

from __future__ import annotations

import contextlib
import faulthandler
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from typing import Any

import cloudpickle
import sklearn

from ..system.processes import child_environment

_idle: list[subprocess.Popen[bytes]] = []


def call_within(seconds: float, function: Callable[..., Any], *args: Any) -> Any:
    """Raises TimeoutError if the call overruns or crashes. Start-up is not counted."""
    helper = _take_helper()
    assert helper.stdin is not None and helper.stdout is not None
    try:
        cloudpickle.dump((seconds, sklearn.get_config(), function, args), helper.stdin)
        helper.stdin.flush()
        succeeded, result = pickle.load(helper.stdout)
    except BaseException as error:
        helper.kill()
        helper.communicate()
        if isinstance(error, EOFError | BrokenPipeError):
            raise TimeoutError from None
        raise
    _idle.append(helper)
    if not succeeded:
        raise result
    return result


def _take_helper() -> subprocess.Popen[bytes]:
    with contextlib.suppress(IndexError):
        while (helper := _idle.pop()).poll() is not None:
            pass
        return helper
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=child_environment(),
        start_new_session=True,  # Ctrl-C is the caller's to handle
    )


def serve() -> None:
    """Answer calls until the caller goes away."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # an estimator's prints must not pass for an answer
    warnings.simplefilter("ignore")
    with open(os.devnull, "w") as nowhere, contextlib.suppress(EOFError, BrokenPipeError):  # noqa: PTH123
        while True:
            seconds, config, function, args = pickle.load(sys.stdin.buffer)
            # This watchdog is a C thread, so it fires even while the call holds the GIL.
            faulthandler.dump_traceback_later(max(seconds, 1e-3), exit=True, file=nowhere)
            try:
                with sklearn.config_context(**config):
                    answer = True, function(*args)
            except Exception as error:
                answer = False, error
            faulthandler.cancel_dump_traceback_later()
            cloudpickle.dump(answer, answers)
            answers.flush()
