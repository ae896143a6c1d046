"""The flags that only `woatune run` has. They travel as one object."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from ..inputs.flags import Names, panel

DEFAULT_GRACE = 10.0

_program, _workers = panel("Program"), panel("Many machines")


@dataclass(frozen=True)
class ProgramFlags:
    space: Annotated[Path | None, _program("The space to search, in TOML, YAML or JSON.")] = None
    minimize: Annotated[
        Names, _program("A metric that it prints or logs to MLflow; repeatable.", metavar="METRIC")
    ] = None
    maximize: Annotated[Names, _program("As --minimize.", metavar="METRIC")] = None
    pattern: Annotated[
        Names,
        _program("A regular expression whose group is the number; one a metric.", metavar="REGEX"),
    ] = None
    gpus: Annotated[
        str | None, _program("Run a trial on each of these, such as 0,1 or all.", metavar="LIST")
    ] = None
    retries: Annotated[
        int, _program("How often to run a trial again that was killed from outside.", min=0)
    ] = 0
    grace: Annotated[
        float, _program("The seconds that a stopped trial gets to save.", min=0, max=86_400)
    ] = DEFAULT_GRACE
    server: Annotated[
        str | None, _workers("Be a worker of this `woatune serve`.", metavar="URL")
    ] = None
    study: Annotated[str | None, _workers("The study to join, or to create from --space.")] = None

    def __post_init__(self) -> None:
        if not (self.minimize or self.maximize):
            raise ValueError("Name the metric, as in --minimize val_loss or --maximize accuracy.")
        if bool(self.server) != bool(self.study):
            raise ValueError("A worker needs both --server and --study.")
        if not (self.space or self.server):
            raise ValueError("Pass --space with a file that names the parameters and their ranges.")
