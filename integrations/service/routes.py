"""The routes."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import HTMLResponse

from . import asking, telling
from .limits import MAX_TRIALS
from .messages import (
    Ask,
    Change,
    Fail,
    HeldTrial,
    NewStudy,
    Number,
    Problem,
    Progress,
    Report,
    ReportReply,
    StudyReply,
    Tell,
    TrackingReply,
    TrialRecord,
    TrialReply,
)
from .registry import Registry
from .replies import progress, study_reply, trial_record, trial_reply
from .report import HEADERS, StudyReport
from .tracking import StudyLogger, tracking_reply

InPath = Annotated[str, Path(pattern=r"^[^\x00-\x1f]+$", max_length=512)]
StudyId = Annotated[
    str | None, Query(description="Gets 404 if another study has taken the name since.")
]


def study_routes(registry: Registry, logger: StudyLogger | None) -> APIRouter:
    """To create, read, change and delete studies."""
    routes = _router()

    @routes.post("", status_code=201, responses={200: {"model": StudyReply}})
    def create_study(request: NewStudy, response: Response) -> StudyReply:
        """Repeating a request is harmless (200). Other settings under its name get 409."""
        study, is_new = registry.create(request)
        response.status_code = 201 if is_new else 200
        return study

    @routes.get("")
    def list_studies() -> list[StudyReply]:
        return registry.describe_all()

    @routes.get("/{name}")
    def get_study(name: InPath, study_id: StudyId = None) -> StudyReply:
        with registry.open(name, study_id) as study:
            return study_reply(study)

    @routes.patch("/{name}")
    def change_study(name: InPath, request: Change, study_id: StudyId = None) -> StudyReply:
        """Raise or lower a budget, pause the study, or let it go on."""
        with registry.open(name, study_id) as study:
            study.change(request.model_dump(exclude_unset=True))
            return study_reply(study)

    @routes.delete("/{name}", status_code=204)
    def delete_study(name: InPath, study_id: StudyId = None) -> None:
        """Removes the study and its trials from the storage. Its MLflow runs stay."""
        registry.delete(name, study_id)

    @routes.get("/{name}/progress")
    def get_progress(name: InPath, study_id: StudyId = None) -> Progress:
        """The counts alone, which are cheap to poll."""
        with registry.open(name, study_id) as study:
            return progress(study)

    @routes.get("/{name}/tracking")
    def get_tracking(name: InPath, study_id: StudyId = None) -> TrackingReply:
        """Where the server tracks the study."""
        with registry.open(name, study_id) as study:
            return tracking_reply(study, logger)

    @routes.get("/{name}/report.html", response_class=HTMLResponse)
    def get_report(name: InPath) -> HTMLResponse:
        """The report of the study so far."""
        with registry.open(name) as study:
            report = StudyReport(study)
        return HTMLResponse(report.render(), headers=HEADERS)

    @routes.get("/{name}/trials")
    def list_trials(
        name: InPath,
        offset: Annotated[int, Query(ge=0)] = 0,
        limit: Annotated[int, Query(ge=1, le=MAX_TRIALS)] = MAX_TRIALS,
        full: Annotated[bool, Query(description="With times, costs, steps and details.")] = False,
        also: Annotated[
            list[Number] | None, Query(description="Numbers below the offset, to list too.")
        ] = None,
        ended: Annotated[bool, Query(description="Without those that are yet to end.")] = False,
        study_id: StudyId = None,
    ) -> list[TrialRecord | TrialReply]:
        with registry.open(name, study_id) as study:
            earlier = sorted({n for n in also or () if n < min(offset, len(study.trials))})
            trials = [*(study.trials[n] for n in earlier), *study.trials[offset : offset + limit]]
        listed = (trial for trial in trials if trial.state.is_finished() or not ended)
        return [trial_record(trial) if full else trial_reply(trial) for trial in listed]

    return routes


def trial_routes(registry: Registry) -> APIRouter:
    """What a worker calls. Each request is safe to repeat."""
    routes = _router()

    @routes.post("/{name}/ask")
    def ask(
        name: InPath, request: Ask | None = None, study_id: StudyId = None
    ) -> TrialReply | list[TrialReply]:
        """410 once the study is finished; 409 while it is paused, or the rest is running."""
        request = request or Ask.model_validate({})
        with registry.open(name, study_id) as study:
            trials = list(map(trial_reply, asking.ask(study, request)))
        return trials if request.n else trials[0]

    @routes.post("/{name}/heartbeat")
    def heartbeat(name: InPath, request: HeldTrial, study_id: StudyId = None) -> TrialReply:
        """Renews the trial's lease. 409 if it has expired or ended: stop working on it."""
        with registry.open(name, study_id, settings_too=False) as study:
            return trial_reply(telling.renew(study, request.number))

    @routes.post("/{name}/report")
    def report(name: InPath, request: Report, study_id: StudyId = None) -> ReportReply:
        """An intermediate value. If `should_prune`, stop the trial and tell it as pruned."""
        with registry.open(name, study_id, settings_too=False) as study:
            return ReportReply(should_prune=telling.report(study, request))

    @routes.post("/{name}/tell")
    def tell(name: InPath, request: Tell, study_id: StudyId = None) -> TrialReply:
        """Answers once the result is on disk. A repeat is harmless; another value gets 409."""
        with registry.open(name, study_id, settings_too=False) as study:
            return trial_reply(telling.tell(study, request))

    @routes.post("/{name}/fail")
    def fail(name: InPath, request: Fail, study_id: StudyId = None) -> TrialReply:
        """The trial counts against the budget, and the search learns to avoid its region."""
        with registry.open(name, study_id, settings_too=False) as study:
            return trial_reply(telling.fail(study, request))

    @routes.post("/{name}/release")
    def release(name: InPath, request: HeldTrial, study_id: StudyId = None) -> TrialReply:
        """Hands a trial back. It expires at once, and its configuration is given out again."""
        with registry.open(name, study_id, settings_too=False) as study:
            return trial_reply(telling.release(study, request.number))

    return routes


def _router() -> APIRouter:
    return APIRouter(prefix="/studies", responses={"4XX": {"model": Problem}})
