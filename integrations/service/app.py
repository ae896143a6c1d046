"""The application: its storage and tracker, the guard, and errors as replies."""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from functools import partial

from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from optuna.exceptions import StorageInternalError
from sqlalchemy.exc import OperationalError

import woatune

from ..mlflow import MLflowTracker
from .guard import Guard
from .messages import RefusedError
from .registry import Registry
from .routes import study_routes, trial_routes
from .storage import close_storage, open_storage
from .tracking import StudyLogger

_logger = logging.getLogger(__name__)

_STORAGE_ERRORS = StorageInternalError, OperationalError, OSError
_MOST_FAULTS, _LONGEST_LOCATION = 5, 200  # of a refused body, shown in the reply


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
    logger = StudyLogger(tracker) if tracker else None
    registry = Registry(database, expire_after, logger.notice if logger else lambda _: None)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        # The tracker gets to see what an earlier server was killed before it could log.
        loading = asyncio.create_task(asyncio.to_thread(registry.load_all)) if logger else None
        yield
        try:
            if loading:
                await loading
        finally:
            if logger:
                logger.close()
            close_storage(database)

    app = FastAPI(title="woatune", version=woatune.__version__, lifespan=lifespan, redoc_url=None)
    app.add_middleware(Guard, token=token, hosts=hosts)
    # The guard checks the token. This only tells the OpenAPI page about it.
    security = [Depends(HTTPBearer(auto_error=False))] if token else []
    for routes in (study_routes(registry, logger), trial_routes(registry)):
        app.include_router(routes, dependencies=security)
    for kind in (RefusedError, RequestValidationError, *_STORAGE_ERRORS):
        app.add_exception_handler(kind, partial(_explain, registry))

    @app.get("/health")
    async def health() -> dict[str, str]:
        return {"status": "ok", "version": woatune.__version__}

    return app


def _explain(registry: Registry, _: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        # Without the input, which may be huge or hold what JSON cannot, such as NaN.
        faults = [
            f"{'.'.join(map(str, fault['loc']))[:_LONGEST_LOCATION]}: {fault['msg']}"
            for fault in error.errors()[:_MOST_FAULTS]
        ]
        error = RefusedError(422, "; ".join(faults))
    elif not isinstance(error, RefusedError):
        _logger.error("The storage failed: %s", type(error).__name__)
        registry.note_outage()
        error = RefusedError(503, "The storage does not answer. Try again.", {"Retry-After": "5"})
    body = {"detail": str(error).encode(errors="replace").decode()}
    body |= {"state": error.trial_state} if error.trial_state else {}
    return JSONResponse(body, error.status, error.headers)
