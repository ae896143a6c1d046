"""The earlier searches that `--warm-start` names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from woatune.earlier import EarlierSearch
from woatune.sources import read_sources

_RUN_ID = re.compile(r"[0-9a-f]{32}")


def read_earlier(sources: Sequence[str], tracking_uri: str | None) -> Sequence[EarlierSearch]:
    """A source is a folder or a file if there is one by its name, or else lives in MLflow."""
    return read_sources(
        [Path(each) if Path(each).exists() else _tracked(each, tracking_uri) for each in sources]
    )


def _tracked(source: str, tracking_uri: str | None) -> list[EarlierSearch]:
    from ..mlflow import earlier_runs

    try:
        if _RUN_ID.fullmatch(source):
            return earlier_runs(run_id=source, tracking_uri=tracking_uri)
        return earlier_runs(source, tracking_uri=tracking_uri)
    except ValueError as error:
        raise ValueError(
            f"--warm-start {source} is no output folder, run id or experiment. {error}"
        ) from None
