"""What `woatune run` adds to its programs, in time and in memory."""

import contextlib
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Annotated

import psutil
import typer

from . import RUN

N_TRIALS, N_JOBS = 200, 8
SPACE = {name: {"type": "float", "low": -2, "high": 2} for name in "abc"}
BOWL = 'BEGIN { print "loss:", (a - 1) ^ 2 + b ^ 2 + (c + 1) ^ 2 }'
SLEEPER = ["sh", "-c", f"sleep 0.2; awk -v a=$0 -v b=$1 -v c=$2 '{BOWL}'"]
PRINTER = """import sys
block = sys.argv[1].encode().replace(b"/", b"\\n") * (10**6 // len(sys.argv[1]))
for _ in range(int(sys.argv[2])):
    sys.stdout.buffer.write(block)
print(" loss: 1")
"""
OUTPUTS = {
    "log lines": "step 12 of the training/",
    "one line": "x",
    "scores": "step 12 loss: 0.25/",
}


def command(*flags: str) -> list[str]:
    Path("space.json").write_text(json.dumps(SPACE))
    folder = "--out", "out", "--overwrite"
    return [*RUN, "--space", "space.json", "--minimize", "loss", *folder, *flags]


def xargs_seconds() -> float:
    began = time.perf_counter()
    values = b"0.5 0.5 0.5\n" * N_TRIALS
    parallel = ["xargs", "-P", str(N_JOBS), "-n", "3", *SLEEPER]
    subprocess.run(parallel, input=values, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def tuning_seconds() -> tuple[float, float, float]:
    """Before the first trial, from then until the last one's output, and after that."""
    began = time.time()
    flags = "--trials", str(N_TRIALS), "--jobs", str(N_JOBS), "--", *SLEEPER, "{a}", "{b}", "{c}"
    subprocess.run(command(*flags), capture_output=True, check=True)
    first = Path("out/trials/0/woatune-params.json").stat().st_mtime
    last = max(log.stat().st_mtime for log in Path("out/trials").glob("*/output.log"))
    return first - began, last - first, time.time() - last


def peak_megabytes(text: str, n_megabytes: int) -> float:
    """Of the command's own process, which alone reads the program's output."""
    program = sys.executable, "-c", PRINTER, text, str(n_megabytes), "{trial.params}"
    search = command("--trials", "1", "--no-tracking", "--", *program)
    peak = 0
    with psutil.Popen(search, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.01)
    if process.returncode:
        raise OSError("The search over the printing program failed.")
    return peak / 1e6


def main(
    rounds: Annotated[int, typer.Option(min=0, help="Times to run each of the two.")] = 3,
    memory: Annotated[bool, typer.Option(help="Also tune a program that prints 1 GB.")] = True,
) -> None:
    """200 tracked trials of 0.2 s on 8 jobs beside `xargs -P 8`, and a program that prints 1 GB."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ratios = []
        for _ in range(rounds):
            peer, (before, during, after) = xargs_seconds(), tuning_seconds()
            ratios.append(during / peer)
            print(
                f"xargs {peer:.2f} s; woatune {during:.2f} s, with {before:.1f} s before the first "
                f"trial and {after:.1f} s after the last"
            )
        if ratios:
            print(f"median ratio: {statistics.median(ratios):.2f}")
        if memory:
            quiet = peak_megabytes("x", 0)
            for name, text in OUTPUTS.items():
                print(f"1 GB of {name}: {peak_megabytes(text, 1000) - quiet:+.1f} MB")
