"""A training program as the objective of a search. `woatune run` is this package's public face."""
