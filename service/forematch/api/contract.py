"""Describes the routes for OpenAPI: bodies, examples, and every problem that each can answer with."""

from collections import defaultdict
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel, TypeAdapter

from forematch.api import examples, inputs
from forematch.problems import KINDS, Problem

_SCHEMAS = "#/components/schemas/"
_BODIES = (
    inputs.NewSession,
    inputs.NewRequest,
    inputs.Batch,
    inputs.ServerUpdate,
    inputs.FleetUpdate,
    inputs.Release,
)

GUARDED = ("unauthorized", "forbidden_host", "forbidden_origin", "internal_error")
STORED = (*GUARDED, "invalid_input", "store_unavailable")
ON_SESSION = (*STORED, "not_found", "session_not_found", "session_not_ready", "unsupported_format")
WRITING = ("overloaded", "store_full", "not_replicated")
SOLVING = ("overloaded", "store_full", "solve_timeout", "solver_failed")
_READING_BODY = (
    "malformed_json",
    "body_timeout",
    "body_too_large",
    "unsupported_media_type",
    "limit_exceeded",
)


def describe(
    answers: dict[int, tuple[str, type[BaseModel] | None]], *problems: str, body: type | None = None
) -> dict[str, Any]:
    """Arguments for a route's decorator. The first answer is the usual one."""
    responses: dict[int, dict[str, Any]] = {}
    for status, (meaning, model) in answers.items():
        responses[status] = {"description": meaning}
        if model:
            example = {"application/json": {"example": examples.ANSWERS[model]}}
            responses[status] |= {"model": model, "content": example}

    by_status = defaultdict(list)
    for code in dict.fromkeys(problems + (_READING_BODY if body else ())):
        by_status[KINDS[code].status].append(code)
    for status, codes in sorted(by_status.items()):
        content = {
            "schema": {"$ref": f"{_SCHEMAS}Problem"},
            "examples": {code: {"$ref": f"#/components/examples/{code}"} for code in codes},
        }
        meaning = ", ".join(f"`{code}`" for code in codes)
        responses[status] = {"description": meaning, "content": {"application/problem+json": content}}
        if status in (429, 503):
            responses[status]["headers"] = {"Retry-After": {"schema": {"type": "integer"}}}

    extra: dict[str, Any] = {"security": [{"apiKey": []}, {}]} if "unauthorized" in problems else {}
    if body:
        content = {"schema": {"$ref": _SCHEMAS + body.__name__}, "example": examples.BODIES[body]}
        extra["requestBody"] = {"required": True, "content": {"application/json": content}}
    return {"status_code": next(iter(answers)), "responses": responses, "openapi_extra": extra}


def document(app: FastAPI) -> dict[str, Any]:
    spec = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
    bodies = [(body, "validation", TypeAdapter(body)) for body in _BODIES]
    _, definitions = TypeAdapter.json_schemas(bodies, ref_template=_SCHEMAS + "{model}")  # type: ignore[arg-type]
    components = spec["components"]
    components["schemas"] = dict(sorted((components["schemas"] | definitions["$defs"]).items()))
    components["examples"] = {
        code: {"value": Problem(code, kind.title + ".", examples.MEMBERS.get(code)).document()}
        for code, kind in KINDS.items()
    }
    components["securitySchemes"] = {
        "apiKey": {"type": "http", "scheme": "bearer", "description": "Needed if FOREMATCH_API_KEYS is set."}
    }
    return spec
