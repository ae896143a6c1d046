"""The Gaussian process and the acquisition behind the `guided` variant."""
