"""The one look into MLflow's tables that goes past its client."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path


def lacks_tag(database: Path, key: str, value: str) -> bool:
    """Whether no run in a SQLite store has this tag, told without the seconds of MLflow's import.

    False if the tables are not as expected, so that the caller asks MLflow itself.
    """
    query = "SELECT 1 FROM tags WHERE key = ? AND value = ? LIMIT 1"
    try:
        with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as connection:
            return connection.execute(query, (key, value)).fetchone() is None
    except sqlite3.Error:
        return False
