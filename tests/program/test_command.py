import argparse
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from woatune.integrations.program.command import Command, as_text, check_program
from woatune.integrations.program.gpus import read_gpus


def filled(words, names=None, **values):
    return Command([sys.executable, *words], names or list(values)).fill(values)[1:]


def test_a_command_that_names_no_parameter_gets_each_as_a_flag():
    values = {"lr": 0.5, "net": "a b", "trial.seed": 7}
    assert filled(["-s", "{trial.seed}"], ["lr", "net", "off"], **values) == [
        *["-s", "7"],
        *["--lr=0.5", "--net=a b"],
    ]


def test_the_parameter_file_stands_for_all():
    values = {"a": 1, "b": 2, "trial.params": "p.json"}
    assert filled(["{trial.params}"], ["a", "b"], **values) == ["p.json"]
    assert filled(["{trial.params}", "{a}"], ["a", "b"], **values) == ["p.json", "1"]


def test_other_braces_stay_and_a_value_is_never_filled_in_again():
    words = ['{"a": {x}}', "{}", "${x}", "model.lr={model.lr}", "{y}"]
    assert filled(words, **{"x": 1, "model.lr": 0.1, "y": "{x}"}) == [
        *['{"a": 1}', "{}", "${x}"],
        *["model.lr=0.1", "{x}"],
    ]


@pytest.mark.parametrize(
    ("words", "value", "expected"),
    [
        (["-v", "-d", "{x}"], None, ["-v"]),
        (["-v", "--d={x}"], None, ["-v"]),
        (["data", "{x}"], None, ["data"]),
        (["--a=1", "{x}"], None, ["--a=1"]),
        (["-1", "{x}"], None, ["-1"]),
        (["-d", "{x}", "{x}"], None, []),
        (["-v", "{x}"], "", ["-v"]),
        (["-v", "--d={x}"], "", ["-v"]),
        (["-d", "{x}"], 0, ["-d", "0"]),
        (["-d", "{x}"], False, ["-d", "False"]),
        (["-d", "{x}"], [64, 0.5], ["-d", "64", "0.5"]),
        (["d={x}"], [64, 32], ["d=[64,32]"]),
    ],
)
def test_null_empty_and_list_values(words, value, expected):
    assert filled(words, x=value) == expected


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_arrives_whole(number):
    assert float(as_text(number)) == number


def test_argparse_takes_a_small_negative_number():
    (parser := argparse.ArgumentParser()).add_argument("--x", type=float)
    assert parser.parse_args(filled(["--x", "{x}"], x=-1e-5)).x == -1e-5


def test_a_misspelt_placeholder_is_named():
    with pytest.raises(ValueError, match=r"not \{learning_rate\}\. It has \{rate\}"):
        filled(["{x}", "{rate}"], x=1, learning_rate=1)
    with pytest.warns(UserWarning, match=r"Did you mean \{trial.number\}"):
        filled(["{trial.numbr}"], x=1)


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["no-such-program"], "not found"),
        (["python train.py"], "without quotes"),
        (["A=1", "python"], "`env`"),
        (["plain.py"], "interpreter"),
        ([sys.executable, "missing.py"], "missing.py"),
    ],
)
def test_a_program_that_cannot_start_is_refused(tmp_path, words, advice):
    (tmp_path / "plain.py").touch()
    with pytest.raises(ValueError, match=advice):
        check_program(words)


def test_all_gpus_are_the_visible_ones(monkeypatch, tmp_path):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3, GPU-8f6e-11")
    assert read_gpus("all") == ["3", "GPU-8f6e-11"]
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "-1")
    with pytest.raises(ValueError, match="found no GPU"):
        read_gpus("all")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    monkeypatch.setenv("PATH", str(tmp_path))
    (tool := tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 0; echo 1\n")
    tool.chmod(0o755)
    assert read_gpus("all") == ["0", "1"]


@pytest.mark.parametrize("text", ["", "0,,1", "1,1", "two"])
def test_bad_gpus_are_refused(text):
    with pytest.raises(ValueError, match="--gpus"):
        read_gpus(text)
