"""`woatune serve`."""

import os
import socket
import warnings
from typing import Annotated

import typer

from ..system.addresses import LOOPBACK, check_free, is_loopback
from . import options
from .output import say


def serve(
    port: options.Port = 8000,
    host: Annotated[
        str, typer.Option(help="The address. Any but loopback needs WOATUNE_TOKEN.")
    ] = LOOPBACK,
    storage: Annotated[
        str, typer.Option(envvar="WOATUNE_STORAGE", help="A database URL, or a journal file.")
    ] = "sqlite:///woatune-studies.db",
    allowed_host: Annotated[
        list[str] | None, typer.Option(help="A name that clients use for this server; repeatable.")
    ] = None,
    expire_after: Annotated[
        float, typer.Option(min=0.001, help="Seconds of silence until a trial expires.")
    ] = 3600,
    tracking_uri: options.TrackingUri = None,
    experiment: options.Experiment = None,
    no_tracking: options.NoTracking = False,
) -> None:
    """Offer ask and tell over HTTP, to workers in any language."""
    token = os.environ.get("WOATUNE_TOKEN", "").strip() or None
    if token is None and not is_loopback(host):
        raise ValueError(
            f"Other machines can reach {host!r}, so the service needs a token. "
            "Set WOATUNE_TOKEN to a long random secret."
        )
    check_free(host, port)

    import optuna
    import uvicorn

    from ..mlflow import MLflowTracker
    from ..mlflow.uris import redact
    from ..service import create_app

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    tracker = None if no_tracking else MLflowTracker(experiment, tracking_uri)
    # JSON, in which every storage here keeps them, holds a list as well as it does a number.
    warnings.filterwarnings("ignore", "Choices for a categorical distribution")
    hosts = [host, *(allowed_host or ()), *([] if is_loopback(host) else [socket.gethostname()])]
    app = create_app(storage, tracker=tracker, token=token, hosts=hosts, expire_after=expire_after)
    say(f"Serving {redact(storage)} at http://{host}:{port}, described at /docs.")
    if tracker is not None:
        say(f"See the runs:  {tracker.ui_command}")
    uvicorn.run(app, host=host, port=port, log_level="warning")
