"""The FastAPI application."""

from functools import cache
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import FileResponse
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from coda_engine import __version__
from coda_engine.errors import CodaError
from service.context import Context
from service.edge import Edge
from service.problems import invalid_request, problem_response
from service.routes import analyses, datasets, jobs, results, status
from service.settings import Settings
from workers.analyses.catalog import ANALYSES

CONSOLE = Path(__file__).with_name("console")
CONSOLE_POLICY = "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'; base-uri 'none'"
DESCRIPTION = (
    "Compositional data analysis. Upload a table to `/v1/datasets`, or give it inline, and post it to an analysis. "
    "Quick analyses answer with their result, and long ones with a job. Errors are RFC 9457 problem documents."
)
_KEYS = {"bearer": {"type": "http", "scheme": "bearer"}, "key": {"type": "apiKey", "in": "header", "name": "X-API-Key"}}


async def _http_problem(request: Request, error: Exception) -> Response:
    """The framework's own refusals, as problems."""
    if isinstance(error, RequestValidationError):
        return problem_response(invalid_request([{**fault, "loc": fault["loc"][1:]} for fault in error.errors()]))
    assert isinstance(error, HTTPException)
    code, message = {
        404: ("not-found", "There is no such route. /docs lists them."),
        405: ("method-not-allowed", f"This route does not take {request.method}. /docs lists its methods."),
    }.get(error.status_code, ("malformed-request", f"The request could not be read: {error.detail}"))
    return problem_response(CodaError(code, message), error.headers)


def _console() -> FileResponse:
    return FileResponse(CONSOLE / "index.html", headers={"Content-Security-Policy": CONSOLE_POLICY})


def create_app(settings: Settings, redis_url: str) -> FastAPI:
    """Nothing connects to Redis before the first request."""
    app = FastAPIOffline(
        redoc_url=None,
        title="coda-service",
        version=__version__,
        description=DESCRIPTION,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None, "docExpansion": "list", "defaultModelsExpandDepth": 0},
        exception_handlers={HTTPException: _http_problem, RequestValidationError: _http_problem},
        redirect_slashes=False,
    )
    context = app.state.context = Context(settings, redis_url)
    for module in (datasets, jobs, results, status):
        app.include_router(module.router)
    shortcuts: dict[str, ASGIApp] = {}
    for analysis in ANALYSES.values():
        shortcuts[f"/v1/{analysis.name}"] = endpoint = analyses.Endpoint(analysis, context)
        analyses.document_route(app.router, analysis, endpoint)
    app.add_api_route("/", _console, include_in_schema=False)
    app.mount("/console", StaticFiles(directory=CONSOLE))
    app.add_middleware(Edge, context=context, shortcuts=shortcuts)
    if settings.cors_origins:
        exposed = ["Location", "Retry-After", "X-Request-ID", "Preference-Applied", "Content-Disposition"]
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=exposed,
        )
    generate = app.openapi

    @cache
    def openapi() -> dict[str, Any]:
        document = generate()
        document["components"]["securitySchemes"] = _KEYS
        document["security"] = [{}, *({name: []} for name in _KEYS)]
        return document

    app.openapi = openapi  # type: ignore[method-assign]
    return app
