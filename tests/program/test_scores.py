import math
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from woatune.integrations.program import log
from woatune.integrations.program.scores import ScoreReader, names_in, read_metrics, to_number
from woatune.integrations.program.steps import Curve


def read(output, name="loss", size=1 << 16, patterns=()):
    """The steps, and the score."""
    reader = ScoreReader(read_metrics([name], patterns))
    data = output if isinstance(output, bytes) else output.encode()
    chunks = [data[i : i + size] for i in range(0, len(data), size)]
    steps = [to_number(text) for chunk in [*chunks, b""] for text in reader.feed(chunk)]
    return steps, reader.latest.get(name)


@pytest.mark.parametrize(
    ("name", "line", "score"),
    [
        ("loss", "epoch 3 val_loss=9 loss=2.5e-01 loss_scale=1024", 0.25),
        ("loss", '{"epoch": 3, "loss":0.25,"val_loss": 9}', 0.25),
        ("loss", '{"message": "{\\"loss\\": 0.25}"}', 0.25),
        ("eval_loss", "{'eval_loss': '0.25', 'epoch': '3'}", 0.25),
        ("loss", "{'loss': np.float64(0.25)}", 0.25),
        ("loss", "loss: tensor(2.5000e-01, device='cuda:0')", 0.25),
        ("loss", "loss tf.Tensor([0.25], shape=(1,))", 0.25),
        ("loss", "loss: tensor(2.)", 2),
        ("loss", "\x1b[1mloss:\x1b[0m \x1b[36m0.2\x1b[0m5 - val_loss: 9.0", 0.25),
        ("loss", "INFO 12:00:01 loss = 0.25.", 0.25),
        ("loss", "INFO:root:loss: .25", 0.25),
        ("loss", "[2026-01-01 12:00:01,5][__main__][INFO] - final loss is -25E-2", -0.25),
        ("loss", "loss=0.25, train/loss=9, val-loss=9, a.loss=9, --loss 9, loss/x=9", 0.25),
        ("loss", "loss=0.25, loss 12:00:01, loss 2026-01-01, loss 1.2.3, loss info", 0.25),
        ("loss", "loss=0.25 loss improved from 9 to 8, loss\n7", 0.25),
        ("loss", b"\xff\x00\xfeloss: 0.25\x80", 0.25),
        ("loss", "loss: 1,234.5", 1234.5),
        ("loss", "loss: 0,250", 0.25),
        ("loss", " loss =   0.25D+00", 0.25),
        ("loss", "loss: -Infinity", -math.inf),
        ("val/loss", "Epoch 3: 100%|██| 9/9 [00:01<00:00, 8.1it/s, val/loss=0.25]", 0.25),
        ("test_loss", "│     test_loss     │    0.25    │", 0.25),
        ("eval-rmse", "[9]\ttrain-rmse:9.0\teval-rmse:0.25000", 0.25),
        ("valid_1's l2", "[9]\ttraining's l2: 9\tvalid_1's l2: 0.25 + 0.01", 0.25),
        ("Cross Validation Accuracy", "...*\nCross Validation Accuracy = 82.5%", 82.5),
        ("P@1", "N\t3000\nP@1\t0.25\nP@10\t9", 0.25),
        ("Acc", "Acc 0.25 Acc@5 9", 0.25),
        ("loss (val)", "loss (val): 0.25 loss (train): 9", 0.25),
        ("損失", "損失\uff1a0.25", 0.25),
        ("loss", "[('loss', 0.25), ('val_loss', 9)]", 0.25),
        ("loss", "[loss] 0.25", 0.25),
        ("accuracy", "It reached an accuracy of 0.25!", 0.25),
        ("time", "time: 12ms", 12),
    ],
)
@pytest.mark.parametrize("size", [1, 1000])
def test_a_score_is_read_as_programs_print_it(name, line, score, size):
    assert read(line, name, size) == ([score], score)


def test_a_training_that_diverges_has_no_good_score():
    assert math.isnan(read("loss: 0.1\nloss: nan\n")[1])


KERAS = "".join(
    f"Epoch\n\r1/2 - loss: 9{chr(8) * 13}\r2/2 - loss: {loss} - val_loss: 3\n" for loss in (2, 1, 1)
)
LIGHTNING = "".join(f"\r{n}/2 loss={loss}]\n\rValidation\x1b[A" for loss in (2, 1) for n in (1, 2))


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize(
    ("output", "name", "steps"),
    [
        (KERAS, "loss", [2, 1, 1]),
        (KERAS, "val_loss", [3, 3, 3]),
        (LIGHTNING, "loss", [2, 1]),
        ("loss 3\rloss 3\rloss 2\r", "loss", [3, 2]),
        ("\r1/2\r   \r{'loss': '1'}\n" * 2, "loss", [1, 1]),
        ("loss 1\r\nloss 1\r\n", "loss", [1, 1]),
    ],
)
def test_how_often_a_bar_is_drawn_does_not_change_the_steps(output, name, steps, size):
    assert read(output, name, size) == (steps, steps[-1])


@given(st.lists(st.floats(allow_nan=False), max_size=20), st.integers(1, 50))
def test_any_numbers_are_read_however_the_output_is_cut(values, size):
    assert read("".join(f"é val_loss=7, loss={v}\n" for v in values), size=size)[0] == values


def test_an_endless_line_loses_no_number():
    output = "".join(f"val_loss = 7 loss = {n}.5 " for n in range(40_000))
    assert read(output, size=50_001)[0] == [n + 0.5 for n in range(40_000)]


@pytest.mark.parametrize("chunk", [b"x" * 50_000, b"loss: 1\n" * 100], ids=["no line", "steps"])
def test_memory_stays_flat(chunk):
    reader, curve = ScoreReader(read_metrics(["loss"])), Curve()
    tracemalloc.start()
    for _ in range(100):
        curve.extend(reader.feed(chunk))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (1e5 if curve.count else 2e6)


def test_a_long_curve_keeps_the_same_steps_however_its_values_come():
    at_once, singly = Curve(), Curve()
    at_once.extend([float(n) for n in range(1, 5002)])
    for n in range(1, 5002):
        singly.extend([str(n)])
    steps = at_once.take(is_over=True)
    assert steps == singly.take(is_over=True)
    assert all(step == value for step, value in steps) and len(steps) < 300
    assert [step for step, _ in steps[:63]] == list(range(1, 64)) and steps[-1][0] == 5001


def test_patterns_read_other_layouts():
    table = "epoch  train  valid\n  1  0.9  0.5\n  2  0.8  -\n  3  0.7  0.25\n"
    assert read(table, patterns=[r"^\s*\d+\s+\S+\s+(\S+)$"]) == ([0.5, 0.25], 0.25)
    assert read("0.25\n", patterns=[r"^\S+$"])[1] == 0.25
    for patterns in ([r"(\d) (\d)"], [r"(\d) ", r" (\d)"], [r"(?P<b>\d)(?=!)|(?P<a>\d) "]):
        (reader := ScoreReader(read_metrics(["a", "b"], patterns))).feed(b"1 2!\n")
        assert reader.latest == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    ("names", "patterns"), [(["a"], ["("]), (["a", "b"], ["(.)"]), (["a", "a"], []), ([" "], [])]
)
def test_bad_names_and_patterns_are_refused(names, patterns):
    with pytest.raises(ValueError, match=r"--pattern|name of its own"):
        read_metrics(names, patterns)


def test_the_names_that_are_offered_can_be_used():
    output = "[1]\tvalid_0's l2: 0.5\n{'val/acc': 0.9}\nCross Validation Accuracy = 82%\n"
    assert names_in(output) == ["valid_0's l2", "val/acc", "Cross Validation Accuracy"]
    assert [read(output, name)[1] for name in names_in(output)] == [0.5, 0.9, 82]


def test_a_log_keeps_its_start_and_its_end_within_its_limit(tmp_path):
    output = log.OutputLog(path := tmp_path / "output.log")
    for chunk in [b"first\n", *[b"." * 59_999 + b"\n"] * 400, b"\r1/2\r2/2\nlast\n"]:
        output.write(chunk)
        assert path.stat().st_size <= log.LIMIT
    output.close()
    assert path.read_bytes().startswith(b"first\n") and b"left out" in path.read_bytes()
    assert log.last_lines(path, 2) == ["2/2", "last"]
