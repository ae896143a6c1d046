"""woatune as an Optuna sampler."""

from .sampler import WhaleSampler

__all__ = ["WhaleSampler"]
