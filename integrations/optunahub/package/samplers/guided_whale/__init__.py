"""woatune's sampler and pruner, as an OptunaHub package."""

from woatune.sampler import WhalePruner, WhaleSampler

__all__ = ["WhalePruner", "WhaleSampler"]
