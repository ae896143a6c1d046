import json

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def houses():
    """Written to houses.csv: text, gaps, dates, and columns that no model should get."""
    rng, n = np.random.default_rng(0), 120
    frame = pd.DataFrame(
        {
            "house_id": rng.permutation(n) + 500,
            "area": rng.uniform(30, 200, n).round(1),
            "rooms": rng.integers(1, 6, n),
            "town": rng.choice(["Aden", "Bonn", "Cork"], n),
            "garden": rng.random(n) < 0.5,
            "sold": pd.date_range("2023-01-01", periods=n, freq="3D"),
            "country": "XY",
            "remark": [f"a fine house with view {i}" for i in range(n)],
            "agent": rng.integers(0, 12, n),
        }
    )
    frame["price"] = (
        3000 * frame.area + 90_000 * (frame.town == "Bonn") + rng.normal(0, 9000, n)
    ).round()
    frame.loc[[3, 40], "area"] = np.nan
    frame.loc[7, "town"] = None
    frame.to_csv("houses.csv", index=False)
    return frame


@pytest.fixture
def tune(woatune):
    def run(*arguments, trials=3):
        return json.loads(
            woatune("tune", *arguments, "--trials", trials, "--cv", 3, "--json").stdout
        )

    return run
