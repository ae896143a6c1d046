"""`woatune run`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from woatune.trial import Direction

from ..inputs.flags import SearchFlags
from ..program.flags import ProgramFlags
from .clock import command_clock
from .flag_groups import with_flag_groups
from .options import OutputFlags
from .output import say
from .run_result import describe_result

if TYPE_CHECKING:
    from ..program.result import ProgramFolder, Summary
    from ..program.search import ProgramSearch

_DIRECTIONS: dict[str, Direction] = {"--minimize": "minimize", "--maximize": "maximize"}


class RunCommand(TyperCommand):
    """Notes the objectives' order, which two lists lose. Our flags end where the program begins."""

    allow_interspersed_args = False

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        flags = (word.partition("=")[0] for word in args)
        ctx.meta["directions"] = [_DIRECTIONS[flag] for flag in flags if flag in _DIRECTIONS]
        return super().parse_args(ctx, args)


@with_flag_groups
def run(
    context: typer.Context,
    command: Annotated[
        list[str],
        typer.Argument(
            metavar="COMMAND",
            help="The program and its arguments, after --. {NAME} in an argument becomes that "
            "parameter's value. Without any, each is added as --NAME=VALUE. Also "
            "{trial.number}, {trial.seed}, {trial.dir} and {trial.params}.",
        ),
    ],
    flags: ProgramFlags,
    search: SearchFlags,
    output: OutputFlags,
) -> None:
    """Tune any training program, by the scores that it prints or logs to MLflow."""
    clock = command_clock("run", search.time_budget)
    from ..program.search import ProgramSearch, Request

    objectives = _objectives(flags, context.meta["directions"])
    planned = ProgramSearch(Request(command, objectives, flags, search, clock))
    if flags.server:
        sources = {name: context.get_parameter_source(name) for name in context.params}
        typed = [name for name, source in sources.items() if source and source.name != "DEFAULT"]
        summary, folder = _work(planned, output, typed)
    else:
        summary, folder = _search(planned, output)
    if output.as_json:
        say(json.dumps(summary | {"out": str(folder.path.resolve())}, default=str), result=True)
    else:
        say(describe_result(summary, folder), result=True)


def _objectives(flags: ProgramFlags, order: list[Direction]) -> dict[str, Direction]:
    names = {"minimize": list(flags.minimize or ()), "maximize": list(flags.maximize or ())}
    pairs = [(names[direction].pop(0), direction) for direction in order if names[direction]]
    if len(objectives := dict(pairs)) < len(pairs):
        raise ValueError("A metric is named twice. Name each objective once.")
    return objectives


def _search(search: "ProgramSearch", output: OutputFlags) -> "tuple[Summary, ProgramFolder]":
    from ..inputs.warm_start import read_earlier
    from ..program.local import run_locally
    from ..program.result import ProgramFolder

    sources, is_taken_up = search.request.search.warm_start or [], output.resume or output.overwrite
    folder = (
        ProgramFolder(output.out)
        if output.out
        else ProgramFolder.named_after(search.title, latest=is_taken_up)
    )
    folder.check_usable(resume=output.resume, overwrite=output.overwrite)
    tracker = output.tracker(reads_runs=bool(sources))
    resumes = output.resume and folder.checkpoint.exists()
    earlier = () if resumes else read_earlier(sources, output.tracking_uri)
    if output.resume and not resumes:
        say(f"There is nothing to resume in {folder.path}, so the search starts afresh.")
    say(f"Tuning {search.title}. Each trial's output goes to {folder.trial_folders}.")
    try:
        with folder.claimed(resume=output.resume, overwrite=output.overwrite):
            return run_locally(search, folder, tracker, earlier), folder
    except KeyboardInterrupt as stop:
        stop.add_note(f"The finished trials are in {folder.path}. Add --resume to continue.")
        raise


def _work(
    search: "ProgramSearch", output: OutputFlags, typed: list[str]
) -> "tuple[Summary, ProgramFolder]":
    from ..program.result import ProgramFolder
    from ..program.worker import run_as_worker

    if output.overwrite:
        raise ValueError("A worker cannot --overwrite its study. Delete it, or name another.")
    study = str(search.request.flags.study)
    folder = (
        ProgramFolder(output.out) if output.out else ProgramFolder.named_after(study, latest=True)
    )
    tracker = output.tracker(reads_runs=False, prepare=False)  # the server usually does the logging
    say(f"Working on {study}. Each trial's output goes to {folder.trial_folders}.")
    return run_as_worker(search, folder, tracker, typed), folder
