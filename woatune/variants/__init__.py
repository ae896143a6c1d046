"""The algorithms, and the table of their names."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..stored import to_json
from .adswoa import ADSWOA
from .auto import Auto
from .base import Variant
from .cpwoa import CPWOA
from .drqwoa import DRQWOA
from .egolden import EGolden
from .guided import Guided
from .mwoa import MWOA
from .pod import Hunt, PodVariant
from .unbiased import Unbiased
from .woa import WOA

__all__ = [
    "ABLATIONS",
    "ADSWOA",
    "CPWOA",
    "DRQWOA",
    "MWOA",
    "PUBLISHED",
    "VARIANTS",
    "WOA",
    "Auto",
    "EGolden",
    "Guided",
    "Hunt",
    "PodVariant",
    "Unbiased",
    "Variant",
    "dump_variant",
    "load_variant",
    "resolve_variant",
]

_PUBLISHED = (WOA, CPWOA, ADSWOA, MWOA, DRQWOA, EGolden)
PUBLISHED = tuple(kind.name for kind in _PUBLISHED)
VARIANTS: dict[str, type[Variant]] = {
    kind.name: kind for kind in (*_PUBLISHED, Guided, Unbiased, Auto)
}
ABLATIONS: dict[str, Variant] = {
    "woa-1": ADSWOA(adaptive_weight=False, variable_spiral=False),
    "woa-2": ADSWOA(nonlinear_a=False, variable_spiral=False),
    "woa-3": ADSWOA(nonlinear_a=False, adaptive_weight=False),
    "ewoa": EGolden(golden_sine=False),
    "golden-swoa": EGolden(opposition=False),
}


def resolve_variant(variant: str | Variant) -> Variant:
    """The variant of a name, with its default settings; a configured one passes through."""
    if isinstance(variant, Variant):
        return variant
    name = variant.lower() if isinstance(variant, str) else None
    if name in VARIANTS:
        return VARIANTS[name]()
    if name in ABLATIONS:
        return ABLATIONS[name]
    raise ValueError(
        f"Unknown variant {variant!r}. Choose from {', '.join(VARIANTS)}, "
        f"or an ablation: {', '.join(ABLATIONS)}."
    )


def dump_variant(variant: Variant) -> dict[str, Any]:
    settings = to_json(dataclasses.asdict(variant))
    is_ours = VARIANTS.get(variant.name) is type(variant)
    return {"name": variant.name if is_ours else type(variant).__qualname__, "settings": settings}


def load_variant(stored: Mapping[str, Any]) -> Variant:
    if stored["name"] not in VARIANTS:
        raise ValueError(
            f"The saved variant {stored['name']} is not built in. Pass it as variant=."
        )
    return VARIANTS[stored["name"]](**stored["settings"])
