import math

import numpy as np
import pytest

from woatune import Categorical, Float, Int, Space

CONDITIONAL = {
    "degree": Int(2, 5, when={"kernel": ["poly"]}),
    "kernel": Categorical(["rbf", "poly"]),
    "shrink": Categorical([True, False], when={"degree": [2, 3]}),
}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Float(2, 1), "low"),
        (lambda: Float(0, 1, log=True), "log"),
        (lambda: Float(0, math.inf), "finite"),
        (lambda: Float(0, 1, step=0), "step"),
        (lambda: Int(1.5, 3), "whole"),
        (lambda: Categorical([]), "choice"),
        (lambda: Categorical("abc"), "list"),
        (lambda: Space({}), "at least one"),
        (lambda: Space({"x": (0, 1)}), "Float, Int or Categorical"),
        (lambda: Space({"x": Int(0, 1, when={"y": [1]})}), "not among"),
        (lambda: Space({"y": Int(0, 1), "x": Int(0, 1, when={"y": [7]})}), "outside"),
        (lambda: Space({"y": Float(0, 1), "x": Int(0, 1, when={"y": [1]})}), "continuous"),
        (
            lambda: Space({"y": Int(0, 1, when={"x": [1]}), "x": Int(0, 1, when={"y": [1]})}),
            "circle",
        ),
        (lambda: Space.from_dict({"x": {"type": "real"}}), "'float', 'int', 'categorical'"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("parameter", "ends"),
    [
        (Float(1e-5, 10, log=True), (1e-5, 10)),
        (Float(0, 1, step=0.3), (0, 0.9)),
        (Int(1, 1000, log=True), (1, 1000)),
        (Int(-4, 6, step=5), (-4, 6)),
        (Categorical([None, 1, True]), (None, True)),
    ],
)
def test_both_ends_are_reachable(parameter, ends):
    assert (parameter.from_unit(0.0), parameter.from_unit(1.0)) == pytest.approx(ends)


def test_conditions_apply_through_several_levels():
    space = Space(CONDITIONAL)
    assert space.decode(np.zeros(3)) == {"kernel": "rbf"}
    assert space.decode(np.array([0, 1, 0.0])) == {"degree": 2, "kernel": "poly", "shrink": True}
    assert space.decode(np.ones(3)) == {"degree": 5, "kernel": "poly"}
    assert space.size == len(list(space.configurations())) == 7


def test_snapping_agrees_with_decoding():
    space = Space(CONDITIONAL | {"n": Int(1, 99, log=True), "x": Float(0, 1, step=0.1)})
    points = np.random.default_rng(0).random((200, 5))
    expected = [space.encode(space.decode(point)) for point in points]
    np.testing.assert_allclose(space.snap(points), expected)


def test_a_space_survives_its_description():
    assert Space.from_dict(Space(CONDITIONAL).to_dict()).to_dict() == Space(CONDITIONAL).to_dict()


def test_nesting_has_a_limit():
    chain = {"0": Int(0, 1)} | {str(i + 1): Int(0, 1, when={str(i): [1]}) for i in range(60)}
    with pytest.raises(ValueError, match="nest more than 50"):
        Space(chain)
