"""Opens the Optuna storage that `--storage` names."""

from __future__ import annotations

import contextlib
import importlib.util
import os
import sqlite3
import time
from pathlib import Path

from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock

from ..mlflow.uris import redact, sqlite_path

_JOURNAL_SUFFIXES = (".journal", ".log", ".jsonl")
_JOURNAL_START = b'{"op_code"'
_STALE_LOCK_SECONDS = 10  # a killed writer leaves its lock behind
_LOCK_POLL_SECONDS = 0.005
_SQLITE_WAIT_SECONDS = 60  # for another process's write


def open_storage(location: str) -> BaseStorage:
    """`location` is a database's URL or a journal file's path."""
    try:
        return _open_database(location) if "://" in location else _open_journal(Path(location))
    except ImportError:
        raise ValueError(
            "This storage needs a database driver. For PostgreSQL, install woatune with its "
            "`postgres` extra: pip install '.[postgres]' in a clone."
        ) from None
    except Exception as error:  # each driver has errors of its own
        cause = redact(location, str(error)).splitlines()[0]
        raise ValueError(
            f"Cannot open the storage {redact(location)}: {cause}. Check --storage."
        ) from None


def close_storage(storage: BaseStorage) -> None:
    """Give up a database's connections, of which its server allows only so many."""
    if isinstance(storage, RDBStorage):
        storage.engine.dispose()


def _open_database(url: str) -> RDBStorage:
    scheme, _, rest = url.partition("://")
    if scheme in ("postgresql", "postgres") and not importlib.util.find_spec("psycopg2"):
        url = f"postgresql+psycopg://{rest}"
    engine: dict[str, object] = {"pool_pre_ping": True}  # outlive a restart of the database
    if (path := sqlite_path(url)) is not None:
        if path.name in ("", ":memory:"):
            raise ValueError("a database in memory would lose every result")
        with contextlib.closing(sqlite3.connect(path)) as connection:
            connection.execute("PRAGMA journal_mode=WAL")  # readers and the writer never wait
        engine = {"connect_args": {"timeout": _SQLITE_WAIT_SECONDS}}
    return RDBStorage(url, engine_kwargs=engine)


def _open_journal(path: Path) -> JournalStorage:
    exists = path.is_file() and path.stat().st_size > 0
    if not (_begins_as_a_journal(path) if exists else path.suffix in _JOURNAL_SUFFIXES):
        raise ValueError(
            "it needs a URL, such as sqlite:///studies.db or postgresql://HOST/DATABASE, or an "
            f"Optuna journal file; a new one's name ends in {' or '.join(_JOURNAL_SUFFIXES)}"
        )
    name = str(path.absolute())
    return JournalStorage(JournalFileBackend(name, _MendingLock(name)))


def _begins_as_a_journal(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_JOURNAL_START)) == _JOURNAL_START


class _MendingLock(JournalFileOpenLock):
    """Clears up after a writer that was killed, whichever of Optuna's two locks it held."""

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._journal, self._lock = Path(path), Path(f"{path}.lock")

    def acquire(self) -> bool:
        self._take_lock()
        # Optuna would append to a line that was cut short, and could never read the file again.
        # No reply acknowledged that line.
        with contextlib.suppress(OSError), self._journal.open("r+b") as file:  # it may be empty
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                file.seek(0)
                file.truncate(file.read().rfind(b"\n") + 1)
        return True

    def _take_lock(self) -> None:
        """Optuna's own way follows a link to age it, and so waits for ever on one that dangles."""
        holder, since = None, time.monotonic()
        while True:
            with contextlib.suppress(FileExistsError):
                self._lock.touch(exist_ok=False)
                return
            with contextlib.suppress(FileNotFoundError, RuntimeError):  # it was just released
                if (stamp := self._lock.lstat().st_mtime_ns) != holder:
                    holder, since = stamp, time.monotonic()
                elif time.monotonic() - since > _STALE_LOCK_SECONDS:
                    self.release()
            time.sleep(_LOCK_POLL_SECONDS)
