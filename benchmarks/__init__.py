"""All that `woatune bench` runs. This folder is installed as `woatune.benchmarks`."""

from .problems import SUITES, Problem, get_problem

__all__ = ["SUITES", "Problem", "get_problem"]
