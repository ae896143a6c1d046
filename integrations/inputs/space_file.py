"""A space in a TOML, YAML or JSON file."""

from __future__ import annotations

import json
import re
import tomllib
from pathlib import Path
from typing import Any

import yaml

from woatune import Space

MAX_BYTES, MAX_DEPTH, MAX_VALUES = 1024**2, 20, 100_000


class _Loader(yaml.SafeLoader):
    """Reads 1e-6 as a number, which YAML 1.1 does not."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)
_PARSERS: dict[str, Any] = {
    ".toml": tomllib.loads,
    ".json": json.loads,
    **dict.fromkeys((".yaml", ".yml"), lambda text: yaml.load(text, _Loader)),
}


def read_space(path: Path) -> tuple[Space, dict[str, Any]]:
    """The space, and the fixed arguments. A list means choices, and a single value is fixed."""
    if not path.is_file() or path.suffix.lower() not in _PARSERS:
        raise ValueError(f"--space needs a file ending in {', '.join(_PARSERS)}; got {path}.")
    try:
        document = _parse(path)
        if not isinstance(document, dict):
            raise ValueError("It must map each parameter's name to its range.")
        searched = {
            name: {"type": "categorical", "choices": entry} if isinstance(entry, list) else entry
            for name, entry in document.items()
            if isinstance(entry, dict | list)
        }
        fixed = {str(name): entry for name, entry in document.items() if name not in searched}
        return Space.from_dict(searched), fixed
    except (ValueError, yaml.YAMLError) as error:
        raise ValueError(f"{path}: {error}") from None


def _parse(path: Path) -> Any:
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"A space file may have at most {MAX_BYTES // 1024**2} MB.")
    data = path.read_bytes()
    too_much = ValueError(
        f"A space may nest {MAX_DEPTH} levels deep and hold {MAX_VALUES:,} values. Simplify it."
    )
    try:
        document = _PARSERS[path.suffix.lower()](_decode(data))
    except RecursionError:
        raise too_much from None
    # Counted as used, since YAML's aliases can make a small file stand for a huge document.
    level, n_values = [document], 0
    for _ in range(MAX_DEPTH):
        containers = [each for each in level if isinstance(each, dict | list)]
        if (n_values := n_values + sum(map(len, containers))) > MAX_VALUES:
            break
        level = [
            x for each in containers for x in (each.values() if isinstance(each, dict) else each)
        ]
        if not level:
            return document
    raise too_much


def _decode(data: bytes) -> str:
    if data.isascii() and b"\0" not in data:  # spares a command the import of pandas
        return data.decode()
    from ..tables.encoding import detect_encoding

    return data.decode(detect_encoding(data, None, (), []))
