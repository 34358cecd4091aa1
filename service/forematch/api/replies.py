"""JSON answers, with less to do than Starlette's own."""

from collections.abc import Iterable

from pydantic_core import to_json
from starlette.responses import Response

from forematch.problems import Problem

Header = tuple[bytes, bytes]

_JSON = (b"content-type", b"application/json")
_PROBLEM = (b"content-type", b"application/problem+json")
_EXTRA: dict[int | str, list[Header]] = {  # By status or by code.
    401: [(b"www-authenticate", b"Bearer")],
    429: [(b"retry-after", b"1")],
    503: [(b"retry-after", b"1")],
    "unsupported_encoding": [(b"accept-encoding", b"gzip")],
}


class Reply(Response):
    """A JSON answer that is encoded once, without being checked against a model."""

    def __init__(
        self, content: object, status_code: int = 200, headers: Iterable[Header] = (), kind: Header = _JSON
    ) -> None:
        self.status_code = status_code
        self.background = None
        self.body = to_json(content)
        self.raw_headers = [kind, (b"content-length", b"%d" % len(self.body)), *headers]


def problem_reply(problem: Problem, headers: Iterable[Header] = ()) -> Reply:
    extra = _EXTRA.get(problem.status) or _EXTRA.get(problem.code, [])
    return Reply(problem.document(), problem.status, [*extra, *headers], _PROBLEM)
