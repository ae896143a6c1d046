"""Any search as a page that opens offline, as PNG files and as a table of its trials.

A `ShownSearch` holds all that is shown. Each `Chart` is laid out once, and both the page and the
PNG files are drawn from that. Neither needs matplotlib, whose import and layout would take seconds
of a time budget.
"""

from .files import write_report, write_trials
from .holdout import HoldoutPredictions
from .page import render
from .shown import ShownSearch

__all__ = ["HoldoutPredictions", "ShownSearch", "render", "write_report", "write_trials"]
