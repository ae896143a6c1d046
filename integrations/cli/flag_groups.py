"""Lets a command take its flags in groups."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Each argument that is a dataclass gives way to its fields, which Typer turns into flags."""
    arguments = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation
        for name, each in arguments.items()
        if dataclasses.is_dataclass(each.annotation)
    }
    flags = [
        flag
        for name, each in arguments.items()
        for flag in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [each]
        )
    ]
    signature = inspect.Signature(flags)

    @functools.wraps(command)
    def run(*args: Any, **kwargs: Any) -> None:
        given = signature.bind(*args, **kwargs).arguments
        built = {
            name: group(
                **{f.name: given.pop(f.name) for f in dataclasses.fields(group) if f.name in given}
            )
            for name, group in groups.items()
        }
        command(**given, **built)

    vars(run)["__signature__"] = signature
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run
