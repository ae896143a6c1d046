"""Plots as PNG files. No pyplot, so no window and no global figures."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from woatune import Categorical, Trial
from woatune.files import write_atomically
from woatune.space import Parameter

if TYPE_CHECKING:
    from woatune.benchmarks.report import Curves

_MAX_PANELS = 36


def plot_convergence(
    path: Path, trials: Sequence[Trial], scoring: str, default: float | None
) -> None:
    """`trials` are complete, in order, and higher values are better."""
    numbers, values = [t.number + 1 for t in trials], [t.value for t in trials]
    with _panels(path, 1, size=(7, 4)) as (axes,):
        axes.scatter(numbers, values, s=14, alpha=0.5, label="trial")
        axes.step(numbers, np.maximum.accumulate(values), "C1", where="post", label="best so far")
        if default is not None:
            axes.axhline(default, color="grey", linestyle="--", label="default model")
        _zoom(axes, [*values, *([] if default is None else [default])], default)
        axes.set(xlabel="trial", ylabel=f"{_literal(scoring)} on the folds")
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.legend(loc="lower right")


def plot_parameters(
    path: Path, trials: Sequence[Trial], space: Mapping[str, Parameter], scoring: str
) -> None:
    names = [name for name in space if any(name in t.params for t in trials)][:_MAX_PANELS]
    with _panels(path, len(names)) as panels:
        for axes, name in zip(panels, names, strict=True):
            parameter, having = space[name], [t for t in trials if name in t.params]
            x = [t.params[name] for t in having]
            if isinstance(parameter, Categorical):
                x = [parameter.index(value) for value in x]
                labels = [_literal(str(choice)[:20]) for choice in parameter.choices]
                axes.set_xticks(range(len(labels)), labels, rotation=30, ha="right")
            elif getattr(parameter, "log", False):
                axes.set_xscale("log")
            axes.scatter(x, [t.value for t in having], s=14, c=[t.number for t in having])
            axes.set(xlabel=_literal(name), ylabel=_literal(scoring))
            _zoom(axes, [t.value for t in trials], None)
        panels[0].figure.suptitle("Later trials are lighter", fontsize="medium")


def plot_curves(path: Path, curves: Sequence[Curves]) -> None:
    with _panels(path, len(curves), size=(5.5, 3.8) if len(curves) < 3 else (3.6, 2.8)) as panels:
        for axes, panel in zip(panels, curves, strict=True):
            for i, (name, values) in enumerate(panel.values.items()):
                shown = np.where(np.isfinite(values), np.maximum(values, 1e-30), np.nan)
                axes.plot(panel.steps, shown, label=name, linestyle="-" if i < 10 else "--")
            axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label, yscale="log")
        panels[0].figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")


@contextmanager
def _panels(path: Path, count: int, size: tuple[float, float] = (3.6, 2.8)) -> Iterator[list[Any]]:
    n_columns = min(count, 3 if count <= 9 else 5)
    n_rows = math.ceil(count / n_columns)
    # Warnings are of letters that the font lacks, and of curves with nothing to show.
    with matplotlib.rc_context({"text.usetex": False}), warnings.catch_warnings(action="ignore"):
        figure = Figure((size[0] * n_columns, size[1] * n_rows), dpi=110, layout="constrained")
        yield [figure.add_subplot(n_rows, n_columns, i + 1) for i in range(count)]
        image = io.BytesIO()
        figure.savefig(image, format="png")
    write_atomically(path, image.getvalue())


def _zoom(axes: Any, values: list[float], keep: float | None) -> None:
    """Let the worst few trials fall off the plot, or they would flatten the rest."""
    top, low = max(values), min(float(np.quantile(values, 0.2)), math.inf if keep is None else keep)
    if top > low and min(values) < low - (top - low):
        axes.set_ylim(low - (top - low), top + 0.1 * (top - low))


def _literal(text: str) -> str:
    return text.replace("$", r"\$")  # or matplotlib would read it as mathematics
