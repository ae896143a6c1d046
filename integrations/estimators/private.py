"""The only use of LightGBM's undocumented interface."""

from __future__ import annotations

import functools
import re

import numpy as np


@functools.cache
def lightgbm_main_names() -> dict[str, str]:
    """Every name that LightGBM knows, and the main name of its parameter."""
    import lightgbm

    try:
        spellings = lightgbm.basic._ConfigAliases._get_all_param_aliases()
    except (AttributeError, TypeError):
        # The text of a model lists the main names. Aliases then count as unknown.
        quiet = {"verbosity": -1}
        rows = lightgbm.Dataset(np.arange(100.0)[:, None], np.zeros(100), params=quiet)
        text = lightgbm.Booster(quiet, rows).model_to_string()
        return {name: name for name in re.findall(r"(?m)^\[(\w+): ", text)}
    return {name: main for main, names in spellings.items() for name in (main, *names)}
