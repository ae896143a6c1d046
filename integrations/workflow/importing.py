"""The user's own code that a flag names."""

from __future__ import annotations

import pkgutil
import sys
from typing import Any


def import_named(flag: str, name: str, example: str) -> Any:
    sys.path.append("")  # a module in the working folder
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:  # importing runs the module, which can fail in any way
        raise ValueError(
            f"{flag} {name!r} cannot be imported ({error}). Give a full name, such as {example}."
        ) from None
