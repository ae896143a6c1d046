"""`woatune sync`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from .output import say


def sync(
    outbox: Annotated[
        Path | None,
        typer.Argument(help="The folder that the warning named. By default the one here."),
    ] = None,
    tracking_uri: Annotated[
        str | None, typer.Option(help="Send to this store, not to the one that each search used.")
    ] = None,
) -> None:
    """Send to MLflow what it missed while it could not be reached."""
    from ..mlflow.delivery import CLIENT_SETTINGS, send_kept
    from ..mlflow.outbox import Parcel, default_outbox

    if outbox is not None and not outbox.is_dir():
        raise ValueError(f"{outbox} is not a folder. It is removed once everything has been sent.")
    for name, value in CLIENT_SETTINGS.items():
        os.environ.setdefault(name, value)
    parcels, failures = Parcel.find_all(outbox or default_outbox()), []
    for parcel in parcels:
        try:
            say(send_kept(parcel, tracking_uri), result=True)
        except ValueError as error:
            failures.append(str(error))
    if failures:
        raise ValueError("\n".join(dict.fromkeys(failures)))
    if not parcels:
        say("There is nothing to send.", result=True)
