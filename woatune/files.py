"""Writing files so that a crash leaves the old one or the new one, never a part."""

from __future__ import annotations

import os
import uuid
from pathlib import Path

from .operating_system import replace_file


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        replace_file(draft, target)
    finally:
        draft.unlink(missing_ok=True)
