"""Users' files as typed data frames.

A file becomes a grid of text (`delimited`, `workbook`), the grid a table with a header (`layout`),
and each column numbers, dates or categories (`columns`).
"""

from .columns import Column, ColumnReader, Kind
from .options import ReadOptions
from .reading import read_table
from .table import Table, comparable
from .writing import csv_text

__all__ = [
    "Column",
    "ColumnReader",
    "Kind",
    "ReadOptions",
    "Table",
    "comparable",
    "csv_text",
    "read_table",
]
