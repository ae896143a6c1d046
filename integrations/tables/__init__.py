"""Users' files as typed data frames.

A file becomes a grid of text (`reading` picks the format), the grid a table with a header
(`layout`), and each column numbers, dates or categories (`columns`). A `Preparation` keeps what was
learnt about the columns, and reads other rows in the same way.
"""

from woatune.spreadsheets import csv_text

from .columns import Column, ColumnReader, Kind
from .options import ReadOptions
from .preparation import Feature, Preparation
from .reading import read_table
from .table import Table, comparable

__all__ = [
    "Column",
    "ColumnReader",
    "Feature",
    "Kind",
    "Preparation",
    "ReadOptions",
    "Table",
    "comparable",
    "csv_text",
    "read_table",
]
