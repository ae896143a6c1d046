"""Names for the array types in signatures, and the range that their arithmetic stays in."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

HUGE = 1e150
"""The product of two numbers up to this size is still finite."""
