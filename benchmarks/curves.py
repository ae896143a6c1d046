"""A benchmark's curves as a PNG file. No pyplot, so no window and no global figures."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from woatune.files import write_atomically

from .report import Curves


def plot_curves(path: Path, curves: Sequence[Curves]) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    width, height = (5.5, 3.8) if len(curves) < 3 else (3.6, 2.8)
    n_columns = min(len(curves), 3 if len(curves) <= 9 else 5)
    n_rows = math.ceil(len(curves) / n_columns)
    # Warnings are of letters that the font lacks, and of curves with nothing to show.
    with matplotlib.rc_context({"text.usetex": False}), warnings.catch_warnings(action="ignore"):
        figure = Figure((width * n_columns, height * n_rows), dpi=110, layout="constrained")
        for place, panel in enumerate(curves, start=1):
            axes = figure.add_subplot(n_rows, n_columns, place)
            for i, (name, values) in enumerate(panel.values.items()):
                shown = np.where(np.isfinite(values), np.maximum(values, 1e-30), np.nan)
                axes.plot(panel.steps, shown, label=name, linestyle="-" if i < 10 else "--")
            axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label, yscale="log")
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
        image = io.BytesIO()
        figure.savefig(image, format="png")
    write_atomically(path, image.getvalue())
