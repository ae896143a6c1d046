"""The routes."""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, Path, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from optuna.exceptions import StorageInternalError
from sqlalchemy.exc import OperationalError

import woatune

from ..mlflow import MLflowTracker
from .guard import Guard
from .messages import (
    MAX_TRIALS,
    Ask,
    Fail,
    NewStudy,
    Problem,
    RefusedError,
    Report,
    ReportReply,
    StudyReply,
    Tell,
    TrialReply,
)
from .registry import Registry
from .storage import open_storage
from .tracking import StudyLogger

_logger = logging.getLogger(__name__)

InPath = Annotated[str, Path(pattern=r"^[^\x00-\x1f]+$", max_length=512)]


def create_app(
    storage: str,
    *,
    tracker: MLflowTracker | None = None,
    token: str | None = None,
    hosts: Collection[str] = (),
    expire_after: float = 3600,
) -> FastAPI:
    """`storage` is a database URL or a journal file. `hosts` are names besides loopback's."""
    database = open_storage(storage)
    logger = tracker and StudyLogger(tracker)
    registry = Registry(database, expire_after, logger.notice if logger else lambda _: None)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        if not logger:
            yield
            return
        # The tracker gets to see what an earlier server was killed before it could log.
        loading = asyncio.create_task(asyncio.to_thread(registry.load_all))
        yield
        try:
            await loading
        finally:
            logger.close()

    app = FastAPI(title="woatune", version=woatune.__version__, lifespan=lifespan, redoc_url=None)
    app.add_middleware(Guard, token=token, hosts=hosts)
    # The guard checks the token. This only tells the OpenAPI page about it.
    security = [Depends(HTTPBearer(auto_error=False))] if token else []
    app.include_router(_study_routes(registry), dependencies=security)
    storage_errors = StorageInternalError, OperationalError, OSError
    for kind in (RefusedError, RequestValidationError, *storage_errors):
        app.add_exception_handler(kind, _explain)

    @app.get("/health")
    async def health() -> dict[str, str]:
        return {"status": "ok", "version": woatune.__version__}

    return app


def _study_routes(registry: Registry) -> APIRouter:
    routes = APIRouter(prefix="/studies", responses={"4XX": {"model": Problem}})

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
    def get_study(name: InPath) -> StudyReply:
        with registry.open(name) as study:
            return study.describe()

    @routes.get("/{name}/trials")
    def list_trials(
        name: InPath,
        offset: Annotated[int, Query(ge=0)] = 0,
        limit: Annotated[int, Query(ge=1, le=MAX_TRIALS)] = MAX_TRIALS,
    ) -> list[TrialReply]:
        with registry.open(name) as study:
            return study.trials(offset, limit)

    @routes.post("/{name}/ask")
    def ask(name: InPath, request: Ask | None = None) -> TrialReply | list[TrialReply]:
        """410 once the study is finished, and 409 while the rest of its budget is running."""
        request = request or Ask(request_id=None, n=None)
        with registry.open(name) as study:
            trials = study.ask(request.n or 1, request.request_id)
        return trials if request.n else trials[0]

    @routes.post("/{name}/report")
    def report(name: InPath, request: Report) -> ReportReply:
        """An intermediate value. If `should_prune`, stop the trial and tell it as pruned."""
        with registry.open(name) as study:
            should_prune = study.report(request.number, request.step, request.value)
        return ReportReply(should_prune=should_prune)

    @routes.post("/{name}/tell")
    def tell(name: InPath, request: Tell) -> TrialReply:
        """Answers once the result is on disk. A repeat is harmless; another value gets 409."""
        with registry.open(name) as study:
            return study.tell(request.number, request.value, request.pruned, request.cost)

    @routes.post("/{name}/fail")
    def fail(name: InPath, request: Fail) -> TrialReply:
        """The trial counts against the budget, and the search learns to avoid its region."""
        with registry.open(name) as study:
            return study.fail(request.number, request.reason, request.cost)

    return routes


def _explain(_: Request, error: Exception) -> JSONResponse:
    headers: Any = None
    if isinstance(error, RefusedError):
        status, detail, headers = error.status, str(error), error.headers
    elif isinstance(error, RequestValidationError):
        # Without the input, which may be huge or hold what JSON cannot, such as NaN.
        faults = [f"{'.'.join(map(str, e['loc']))[:200]}: {e['msg']}" for e in error.errors()[:5]]
        status, detail = 422, "; ".join(faults)
    else:
        _logger.error("The storage failed: %s", type(error).__name__)
        status, detail, headers = (
            503,
            "The storage does not answer. Try again.",
            {"Retry-After": "5"},
        )
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status, headers)
