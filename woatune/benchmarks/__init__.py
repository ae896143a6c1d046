"""Test problems, rival optimisers, a runner that resumes, and statistics."""

from .problems import SUITES, Problem, get_problem

__all__ = ["SUITES", "Problem", "get_problem"]
