import json
import sys
from pathlib import Path

import psutil
import pytest

X = {"x": {"type": "float", "low": -2, "high": 2}}


class Programs:
    """Runs `woatune run` on a shell script, which starts far sooner than Python does."""

    def __init__(self, woatune, start):
        self._woatune, self._start = woatune, start

    def arguments(self, script, flags, words=("{x}",), space=X):
        name, program = ("train.py", sys.executable) if "import " in script else ("train.sh", "sh")
        Path(name).write_text(script)
        Path("space.json").write_text(json.dumps(space))
        flags = flags.split()
        flags += ["--space", "space.json"] * bool(space)
        flags += [] if {"--minimize", "--maximize"} & {*flags} else ["--minimize", "loss"]
        flags += [] if "--tracked" in flags else ["--no-tracking"]
        flags += [] if "--out" in flags else ["--out", "out"]
        return [
            "run",
            *(each for each in flags if each != "--tracked"),
            "--",
            program,
            name,
            *words,
        ]

    def run(self, script, flags="", **more):
        return json.loads(self._woatune(*self.arguments(script, f"{flags} --json", **more)).stdout)

    def output(self, script, flags="", status=0, **more):
        return self._woatune(*self.arguments(script, flags, **more), status=status).output

    def error(self, script, flags="", **more):
        return self.output(script, flags, 1, **more)

    def start(self, script, flags="", **more):
        arguments = self.arguments(script, flags, **more)
        return self._start("-m", "woatune.integrations.cli", *arguments)

    @staticmethod
    def notes(name="notes"):
        return Path(name).read_text().splitlines() if Path(name).exists() else []

    def survivors(self):
        """Of the processes whose ids the script has written to `pids`."""
        alive = []
        for pid in map(int, self.notes("pids")):
            try:
                alive += [pid] * (psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
            except psutil.NoSuchProcess:
                continue
        return alive


@pytest.fixture
def programs(woatune, start):
    return Programs(woatune, start)
