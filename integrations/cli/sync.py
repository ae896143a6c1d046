"""`woatune sync`."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .output import say

if TYPE_CHECKING:
    from ..mlflow.outbox import Journal


def sync(
    outbox: Annotated[
        Path | None,
        typer.Argument(help="The folder that the warning named. By default the one here."),
    ] = None,
    tracking_uri: Annotated[
        str | None, typer.Option(help="Send to this store, not to the one that each search used.")
    ] = None,
) -> None:
    """Send to MLflow what it has missed. This is safe at any time, also while a search runs."""
    from ..mlflow.outbox import LOG, Journal, default_outbox

    if outbox is not None and not outbox.is_dir():
        raise ValueError(f"{outbox} is not a folder. It is removed once everything has been sent.")
    journals, failures = [], []
    for log in (outbox or default_outbox()).glob(f"*/{LOG}"):
        try:
            with contextlib.suppress(FileNotFoundError):  # its own sender was quicker
                journals.append(Journal(log.parent))
        except ValueError as error:
            failures.append(str(error))
    if not journals and not failures:
        say("There is nothing to send.", result=True)
    for journal in sorted(journals, key=lambda each: each.time):
        # With the trials of the search's other workers, its history has no gap to correct later.
        for other in journals:
            if all(other.header[k] == journal.header[k] for k in ("search_id", "tracking_uri")):
                journal.add_trials_of(other)
        try:
            say(_send(journal, tracking_uri, is_patient=not failures), result=True)
        except ValueError as error:
            failures.append(str(error))
    if failures:
        raise ValueError("\n".join(dict.fromkeys(failures)))


def _send(journal: "Journal", given_uri: str | None, *, is_patient: bool) -> str:
    from ..mlflow.sender import PATIENCE, send
    from ..mlflow.store import failing_fast
    from ..mlflow.uris import redact, resolve_uri, with_password

    def hear(news: dict[str, Any]) -> None:
        heard.update(news)
        if "refused" in news:
            say(f"Warning: {news['refused']}")

    header, heard = journal.header, dict[str, Any]()
    name, uri = header["run_name"], with_password(resolve_uri(given_uri or header["tracking_uri"]))
    with failing_fast():
        is_sent = send(journal, uri, hear, PATIENCE * is_patient, follow=False)
    if not is_sent:
        raise ValueError(f"The outbox is kept, as MLflow at {redact(uri)} {heard['error']}")
    if journal.log.exists():
        return f"{name} is still running. Its trials so far are in {redact(uri)}."
    return f"Sent {name} to {redact(uri)}."
