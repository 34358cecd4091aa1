"""Every way in which the service says no. Any layer raises a `Problem`; the API renders it as RFC 9457."""

from typing import Any, NamedTuple


class Kind(NamedTuple):
    """The HTTP status and the title that every problem with one code shares."""

    status: int
    title: str


KINDS = {
    "malformed_json": Kind(400, "The body is not JSON"),
    "malformed_gzip": Kind(400, "The body is not gzip"),
    "unauthorized": Kind(401, "An API key is needed"),
    "forbidden_host": Kind(403, "This host name is not allowed"),
    "forbidden_origin": Kind(403, "This origin is not allowed"),
    "read_only_key": Kind(403, "This API key may only read"),
    "not_found": Kind(404, "No such route"),
    "session_not_found": Kind(404, "No such session"),
    "server_not_found": Kind(404, "No such server"),
    "assignment_not_found": Kind(404, "No such assignment"),
    "ride_not_found": Kind(404, "No such ride"),
    "method_not_allowed": Kind(405, "The route does not take this method"),
    "body_timeout": Kind(408, "The body did not arrive in time"),
    "headers_timeout": Kind(408, "The headers did not arrive in time"),
    "no_server_available": Kind(409, "There is nobody to send"),
    "session_exists": Kind(409, "The session id is taken"),
    "session_not_ready": Kind(409, "The session is not ready"),
    "unsupported_format": Kind(409, "The session was stored by a newer release"),
    "job_mismatch": Kind(409, "The request went to another server"),
    "no_manual_clock": Kind(409, "The session keeps real time"),
    "too_many_sessions": Kind(409, "The service holds as many sessions as it may"),
    "too_many_rides": Kind(409, "The session holds as many open rides as it may"),
    "offer_withdrawn": Kind(409, "The server does not hold the ride"),
    "wrong_status": Kind(409, "The call does not fit the ride's status"),
    "body_too_large": Kind(413, "The body is too large"),
    "unsupported_media_type": Kind(415, "The body must be application/json"),
    "unsupported_encoding": Kind(415, "The body must be plain or gzipped"),
    "invalid_input": Kind(422, "The input is not valid"),
    "limit_exceeded": Kind(422, "The input is past a limit"),
    "request_id_reused": Kind(422, "The request id was used for other content"),
    "ride_id_reused": Kind(422, "The ride id was used for another booking"),
    "solve_timeout": Kind(422, "The solve took too long"),
    "overloaded": Kind(429, "Too much work is waiting"),
    "headers_too_large": Kind(431, "The headers are too large"),
    "internal_error": Kind(500, "The service failed"),
    "store_unavailable": Kind(503, "Redis is not answering"),
    "store_full": Kind(503, "Redis is out of memory"),
    "not_replicated": Kind(503, "Too few replicas confirmed the write"),
    "solver_failed": Kind(503, "The solver's process ended early"),
}


class Problem(Exception):
    """Ends a call with an error for its caller: a stable `code` from `KINDS`, and a `detail` for people."""

    def __init__(self, code: str, detail: str, members: dict[str, Any] | None = None) -> None:
        super().__init__(code, detail, members)
        self.code = code
        self.detail = detail
        self.members = members or {}
        self.status = KINDS[code].status

    def __str__(self) -> str:
        return self.detail

    @property
    def passing(self) -> bool:
        """Whether the same call may succeed if it is simply tried again."""
        return self.status in (429, 503)

    def adding(self, **members: Any) -> "Problem":
        return Problem(self.code, self.detail, self.members | members)

    def document(self) -> dict[str, Any]:
        return {
            "type": f"urn:forematch:problem:{self.code}",
            "title": KINDS[self.code].title,
            "status": self.status,
            "code": self.code,
            "detail": self.detail,
            **self.members,
        }


def invalid(pointer: str, detail: str, code: str = "invalid_input") -> Problem:
    """A problem with one field, which `pointer` names as RFC 6901 does."""
    message = f"{pointer}: {detail}" if pointer else detail
    return Problem(code, message, {"errors": [{"pointer": pointer, "detail": detail}]})


def past_limit(pointer: str, what: str, setting: str, limit: int) -> Problem:
    detail = f"{what}; the limit is {limit:,} (FOREMATCH_{setting.upper()})"
    return invalid(pointer, detail, "limit_exceeded")
