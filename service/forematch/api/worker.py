"""What a route needs from the worker that runs it."""

from typing import Annotated, TypeVar
from urllib.parse import unquote

from fastapi import Depends, Path, Request
from pydantic import AfterValidator, TypeAdapter
from pydantic_core import PydanticCustomError

from forematch.api import metrics
from forematch.api.bodies import Bodies
from forematch.api.bulk import BodyKind
from forematch.api.parsing import parse
from forematch.demo.demos import Demos
from forematch.dispatch.service import Service
from forematch.dispatch.sessions.catalogue import LONGEST_ID
from forematch.settings import Settings

T = TypeVar("T")


class Worker(Service):
    """The use cases, with what only HTTP needs besides: the reading of bodies, the metrics and the demo."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, metrics.Metrics())
        self.bodies = Bodies(settings)
        self.demos = Demos(self)

    async def body(self, request: Request, schema: TypeAdapter[T], kind: BodyKind = BodyKind.SINGLE) -> T:
        return parse(schema, await self.bodies.read(request.scope, request.receive, kind), self.settings)


async def _worker(request: Request) -> Worker:
    worker: Worker = request.app.state.worker
    return worker


def _decode_id(segment: str) -> str:
    """Routes match the path as it was sent, so that an encoded slash stays inside its id."""
    try:
        text = unquote(segment, errors="strict")
    except UnicodeDecodeError:
        raise PydanticCustomError("id", "An id must be percent-encoded UTF-8") from None
    if len(text) > LONGEST_ID or text in (".", ".."):
        raise PydanticCustomError("id", f"An id has at most {LONGEST_ID} characters, and is not '.' or '..'")
    return text


Here = Annotated[Worker, Depends(_worker)]
PathId = Annotated[str, Path(description="Percent-encoded.", min_length=1), AfterValidator(_decode_id)]
