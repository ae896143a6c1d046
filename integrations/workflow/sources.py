"""A command's DATA: a file, or a data set that ships with scikit-learn."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from sklearn import datasets

from ..tables import ReadOptions, Table, read_table
from ..tables.options import FORMATS
from ..tables.table import TEXT

BUNDLED = ("breast_cancer", "diabetes", "digits", "iris", "wine")


def is_bundled(data: str) -> bool:
    return data in BUNDLED and not Path(data).is_file()


def load_table(data: str, options: ReadOptions, names: Sequence[str]) -> Table:
    if not is_bundled(data):
        if not Path(data).exists():
            raise ValueError(
                f"{data} does not exist. Pass a {FORMATS} file, or one of the "
                f"bundled data sets: {', '.join(BUNDLED)}."
            )
        return read_table(Path(data), options, names)
    bunch = getattr(datasets, f"load_{data}")(as_frame=True)
    frame = bunch.frame.set_axis(bunch.frame.index + 1)
    if "target_names" in bunch:
        frame["target"] = bunch.target_names[frame["target"]].astype(str)
        frame["target"] = frame["target"].astype(TEXT)
    return Table(frame)
