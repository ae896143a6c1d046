"""Two constrained design problems. A constraint is met where it is at most zero."""

from __future__ import annotations

from typing import Any

import numpy as np

from woatune.arrays import Array


def vessel_cost(x: Array) -> Any:
    shell, head, radius, length = x.T
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def vessel_limits(x: Array) -> Array:
    shell, head, radius, length = x.T
    volume = np.pi * radius**2 * length + 4 / 3 * np.pi * radius**3
    return np.column_stack(
        [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume, length - 240]
    )


def spring_weight(x: Array) -> Any:
    wire, coil, turns = x.T
    return (turns + 2) * coil * wire**2


def spring_limits(x: Array) -> Array:
    wire, coil, turns = x.T
    with np.errstate(divide="ignore", invalid="ignore"):  # where the wire is as thick as the coil
        shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return np.column_stack(
        [
            1 - coil**3 * turns / (71785 * wire**4),
            shear + 1 / (5108 * wire**2) - 1,
            1 - 140.45 * wire / (coil**2 * turns),
            (wire + coil) / 1.5 - 1,
        ]
    )
