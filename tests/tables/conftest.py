import dataclasses
from pathlib import Path

import pandas as pd
import pytest

from woatune.integrations.tables import ReadOptions, read_table
from woatune.integrations.workflow.dataset import make_dataset
from woatune.integrations.workflow.settings import DataSettings

READING = {field.name for field in dataclasses.fields(ReadOptions)}


def save(content):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    Path("table").write_bytes(content.encode() if isinstance(content, str) else content)
    return Path("table")


@pytest.fixture
def notes():
    return []


@pytest.fixture
def dataset(notes):
    """What `tune` makes of a frame saved as CSV, or of a file's content. Keywords are flags."""

    def read(content, **flags):
        options = ReadOptions(**{name: flags.pop(name) for name in READING & set(flags)})
        table = read_table(save(content), options, [*filter(None, [flags.get("target")])])
        try:
            return make_dataset(table, options, DataSettings(**flags))
        finally:
            notes[:] = table.notes

    return read


@pytest.fixture
def prepare():
    """What `predict` makes of other rows, for a model tuned on a data set."""

    def apply(dataset, content, **flags):
        preparation, options = dataset.preparation, ReadOptions(**flags)
        table = read_table(save(content), preparation.options(options), preparation.names)
        return preparation.apply(table, options)

    return apply


@pytest.fixture
def assert_same():
    def compare(found, expected):
        pd.testing.assert_frame_equal(found.X, expected.X, check_dtype=False)
        assert (found.task, found.y.tolist()) == (expected.task, expected.y.tolist())

    return compare
