"""Creates a study or joins it, as any number of workers may do at the same moment."""

from __future__ import annotations

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from .connection import Connection, RefusalError


def join(connection: Connection, name: str, settings: Mapping[str, Any]) -> Any:
    """The study. A setting that is None is the study's; the server refuses one that differs."""
    given = {key: value for key, value in settings.items() if value is not None}
    if not isinstance(given.get("variant", ""), str):
        raise ValueError(
            f"variant must be a name, as a server runs no code; got {given['variant']}."
        )
    if isinstance(sources := given.get("warm_start", ()), str):
        sources = given["warm_start"] = [sources]
    if not (isinstance(sources, list | tuple) and all(isinstance(each, str) for each in sources)):
        raise ValueError(f"warm_start must name studies of the server; got {sources!r}.")

    if (found := _find(connection)) is None:
        if "space" not in given:
            raise ValueError(f"{connection.url} has no study {name!r}. Give a space to create it.")
        try:
            new = {"name": name, "end_with_space": True}  # as an `Optimizer` does
            found, given = connection.create_study(new | given), {}
        except RefusalError as refusal:  # another worker was faster, and knew more
            if refusal.status != HTTPStatus.CONFLICT or (found := _find(connection)) is None:
                raise
    if "study_id" not in found:
        raise ValueError(f"{connection.url} runs an earlier release of woatune. Upgrade it.")
    if given:
        known = {key: found[key] for key in (*settings, "expire_after")}
        found = connection.create_study({"name": name} | known | given)
    connection.study_id = found["study_id"]
    return found


def _find(connection: Connection) -> Any:
    """None also for a study that a Python program began, and that has no space yet."""
    try:
        found = connection.call("GET")
    except RefusalError as refusal:
        if refusal.status == HTTPStatus.NOT_FOUND:
            return None
        raise
    return found if found.get("space") else None
