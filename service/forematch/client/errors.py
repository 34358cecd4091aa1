"""What a call can raise."""

from collections.abc import Sequence
from typing import Any

from forematch.client.ride_shapes import Ride

PASSING_STATUSES = frozenset({429, 502, 503, 504})  # The service sends 429 and 503, gateways the others.


class ForematchError(Exception):
    """The base of the client's errors, for catching any failed call.

    `ids` names the session, the requests or the ride of the call. Repeating it with them is safe.
    """

    ids: Sequence[str] = ()


class ConnectionFailed(ForematchError):
    """No answer came by the deadline. The call may have taken effect."""


class ServiceError(ForematchError):
    """The service said no. `code` is stable; `problem` is the whole RFC 9457 document."""

    def __init__(self, problem: dict[str, Any]) -> None:
        super().__init__(problem)
        self.problem = problem
        self.status: int = problem["status"]
        self.code: str = problem["code"]
        self.detail: str = problem["detail"]

    def __str__(self) -> str:
        return self.detail


class InvalidInput(ServiceError):
    """The service refused what was sent, so sending the same again will not help."""

    @property
    def errors(self) -> list[dict[str, str]]:
        """A `pointer` and a `detail` for each bad field."""
        return list(self.problem.get("errors", ()))


class Unauthorized(ServiceError):
    """The API key is missing, wrong or read-only, or the host name is not allowed."""


class NotFound(ServiceError):
    """No such session, server, assignment or ride."""


class Conflict(ServiceError):
    """The call does not fit the session's state."""


class NoServerAvailable(Conflict):
    """There was nobody to send. Nothing was recorded, so the id may be tried again."""

    @property
    def reason(self) -> str:
        """`all_busy`, `out_of_range`, `no_matching_tags`, `all_excluded` or `server_unavailable`."""
        return str(self.problem["reason"])


class RideConflict(Conflict):
    """The call does not fit a ride as it now stands, and changed nothing."""

    @property
    def ride(self) -> Ride:
        """The ride at the time of the refusal."""
        ride: Ride = self.problem["ride"]
        return ride


class OfferWithdrawn(RideConflict):
    """A driver accepted a ride that their server does not hold, or no longer does."""


class WrongStatus(RideConflict):
    """A step or a change came out of order, as when a rider who is aboard cancels."""


class Unavailable(ServiceError):
    """The service was still overloaded, or without Redis, at the deadline. The call may have taken effect."""


_BY_CODE: dict[str, type[ServiceError]] = {
    "no_server_available": NoServerAvailable,
    "offer_withdrawn": OfferWithdrawn,
    "wrong_status": WrongStatus,
}
_BY_STATUS: dict[int, type[ServiceError]] = {
    **dict.fromkeys((400, 413, 415, 422), InvalidInput),
    **dict.fromkeys((401, 403), Unauthorized),
    **dict.fromkeys(PASSING_STATUSES, Unavailable),
    404: NotFound,
    409: Conflict,
}


def error_for(problem: dict[str, Any]) -> ServiceError:
    kind = _BY_CODE.get(problem["code"]) or _BY_STATUS.get(problem["status"], ServiceError)
    return kind(problem)
