"""No row's encoding may know its own target, its group's, or a later one."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from woatune.integrations.estimators.target_means import TargetMeans


@given(st.integers(0, 1000), st.booleans())
def test_an_encoding_does_not_depend_on_targets_that_it_must_not_see(seed, is_in_time_order):
    rng = np.random.default_rng(seed)
    labels, order = rng.integers(12, size=(2, 300)), rng.integers(60, size=300)
    X, y = pd.DataFrame({"a": labels[0], "b": labels[1]}), labels.sum(axis=0) + rng.normal(size=300)
    own = order == order[0]
    hidden = order >= order[0] if is_in_time_order else own

    def encoded(y):
        encoder = TargetMeans(["a", "b"], False, False)
        return encoder.fit_transform(X, y, None, order, is_in_time_order)[own] * y.std()

    np.testing.assert_allclose(encoded(y), encoded(y + 50 * hidden), atol=1e-9)


def test_effects_are_shrunk_weighted_and_zero_for_new_labels():
    rng = np.random.default_rng(0)
    labels = np.append(rng.integers(20, size=2000), 20)
    y = np.append(labels[:-1] / 10 + 3 * rng.normal(size=2000), 30)
    encoder = TargetMeans(["a"], False, False).fit(pd.DataFrame({"a": labels}), y)
    low, high, lone, new = (
        encoder.transform(pd.DataFrame({"a": [0, 19, 20, 99]})).iloc[:, 0] * y.std()
    )
    assert low < -0.3 and high > 0.3 and 0 < lone < 3 and new == 0


def test_labels_that_are_the_groups_have_no_effect():
    labels = np.arange(200) // 5
    X, encoder = pd.DataFrame({"a": labels}), TargetMeans(["a"], False, False)
    assert not encoder.fit_transform(X, labels * 1.0, None, labels).to_numpy().any()
    assert not encoder.transform(X).to_numpy().any()
