"""Times more and more servers, until no server that is left could change a choice."""

from collections.abc import Awaitable, Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

from forematch.dispatch.travel.interface import Drives, Place, Travel, TravelError

T = TypeVar("T")


class Provisional(NamedTuple, Generic[T]):
    """The best choice by the times so far, and the drives that could still change it."""

    choice: T
    untimed: Drives | None  # None once the choice is final.
    can_stand: bool = True  # Whether it is good enough if those drives cannot be timed.


def drives_to(starts_by_end: Iterable[tuple[Place, Iterable[Place]]]) -> Drives:
    """Gathers the drives of several requests, some of which may be at one place."""
    drives: dict[Place, list[Place]] = {}
    for end, starts in starts_by_end:
        drives.setdefault(end, []).extend(starts)
    return drives


async def widen(travel: Travel, choose: Callable[[], Awaitable[Provisional[T]]]) -> T:
    """Choose, time what could change the choice, and choose again. The first servers must have been timed.

    If the travel fails in the wider search, the last choice stands if it can. Otherwise this raises.
    """
    while True:
        choice, untimed, can_stand = await choose()
        if untimed is None:
            return choice
        try:
            await travel.time(untimed)
        except TravelError:
            if not can_stand:
                raise
            return choice
