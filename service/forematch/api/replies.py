"""JSON answers, with less to do than Starlette's own."""

from collections.abc import Iterable

from pydantic_core import to_json
from starlette.responses import Response

from forematch.problems import Problem

Header = tuple[bytes, bytes]

_JSON = (b"content-type", b"application/json")
_PROBLEM = (b"content-type", b"application/problem+json")
_EXTRA: dict[int, list[Header]] = {
    401: [(b"www-authenticate", b"Bearer")],
    429: [(b"retry-after", b"1")],
    503: [(b"retry-after", b"1")],
}


class Reply(Response):
    def __init__(
        self, content: object, status_code: int = 200, headers: Iterable[Header] = (), kind: Header = _JSON
    ) -> None:
        self.status_code = status_code
        self.background = None
        self.body = to_json(content)
        self.raw_headers = [kind, (b"content-length", b"%d" % len(self.body)), *headers]


def problem_reply(problem: Problem, headers: Iterable[Header] = ()) -> Reply:
    return Reply(problem.document(), problem.status, [*_EXTRA.get(problem.status, ()), *headers], _PROBLEM)
