import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from woatune import Categorical, Float, Int, Optimizer
from woatune.variants import VARIANTS


@st.composite
def spaces(draw):
    space = {}
    for i in range(draw(st.integers(1, 6))):
        parents = [name for name, each in space.items() if isinstance(each, Categorical)]
        parent = draw(st.sampled_from([None, *parents]))
        when = parent and {parent: [space[parent].choices[0]]}
        low, width = draw(st.integers(-50, 50)), draw(st.integers(0, 40))
        choices = st.lists(
            st.sampled_from(["a", "b", None, 2, 0.5, (1, 2)]), min_size=1, unique=True
        )
        options = [
            Float(low / 7, (low + width + 1) / 7, when=when),
            Float(10.0**low, 10.0 ** (low + width + 1), log=True, when=when),
            Float(low, low + width + 1, step=0.1, when=when),
            Int(low, low + width, step=draw(st.integers(1, 3)), when=when),
            Int(abs(low) + 1, abs(low) + 1 + width**3, log=True, when=when),
            Categorical(draw(choices), when=when),
        ]
        space[f"p{i}"] = draw(st.sampled_from(options))
    return space


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.filterwarnings("ignore:A population")
@given(space=spaces(), budget=st.integers(1, 25), sign=st.sampled_from([1, -1]), data=st.data())
def test_any_order_of_ask_and_tell(variant, space, budget, sign, data):
    direction = "minimize" if sign == 1 else "maximize"
    optimizer = Optimizer(space, budget, variant=variant, direction=direction, seed=budget)
    waiting, told, seen = [], [], set()
    while not optimizer.done:
        if optimizer.remaining and (not waiting or data.draw(st.booleans())):
            waiting.append(trial := optimizer.ask())
            for name, parameter in space.items():
                is_active = all(trial.params.get(p, "off") in v for p, v in parameter.when.items())
                assert (name in trial.params) == is_active
                assert not is_active or trial.params[name] in parameter
            seen.add(json.dumps(trial.params))
        else:
            told.append(data.draw(st.floats()))
            optimizer.tell(waiting.pop(data.draw(st.integers(0, len(waiting) - 1))), told[-1])
    assert len(told) == len(seen) == min(budget, optimizer.space.size)
    if finite := [sign * value for value in told if math.isfinite(value)]:
        assert sign * optimizer.best.value == min(finite)
