"""woatune as an Optuna sampler and pruner."""

from .pruner import WhalePruner
from .sampler import WhaleSampler

__all__ = ["WhalePruner", "WhaleSampler"]
