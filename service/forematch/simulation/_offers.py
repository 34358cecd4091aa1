"""How simulated drivers answer the rides that are offered to them."""

import random
from collections import Counter
from enum import Enum, auto
from typing import NamedTuple

ANSWER_SECONDS = 10.0
OFFER_SECONDS = 20.0  # An offer with no answer runs out after this long.


class Answer(Enum):
    """What a driver does about an offer."""

    ACCEPT = auto()
    DECLINE = auto()
    IGNORE = auto()


class Reply(NamedTuple):
    """What came of an offer, and when a dispatcher can know it."""

    at: float
    ride_id: str
    server_id: str
    answer: Answer


class Offers:
    """The offers that drivers have yet to answer. They `decline` one share of them, and `ignore` another."""

    def __init__(self, decline: float, ignore: float, seed: int) -> None:
        self._decline = decline
        self._ignore = ignore
        self._seed = seed
        self._made = Counter[str]()  # For each ride.
        self.open: dict[str, Reply] = {}  # By ride.

    @property
    def are_all_taken(self) -> bool:
        """Whether drivers take every job, so that there is no need to ask them."""
        return not self._decline and not self._ignore

    def make(self, ride_id: str, server_id: str, now: float) -> None:
        self._made[ride_id] += 1
        answer = self._answer(ride_id)
        seconds = OFFER_SECONDS if answer is Answer.IGNORE else ANSWER_SECONDS
        self.open[ride_id] = Reply(now + seconds, ride_id, server_id, answer)

    def _answer(self, ride_id: str) -> Answer:
        """A ride's first offer has the same luck under every dispatcher, and so have its later ones."""
        luck = random.Random(f"{self._seed} {ride_id} {self._made[ride_id]}").random()
        if luck < self._decline:
            return Answer.DECLINE
        return Answer.IGNORE if luck < self._decline + self._ignore else Answer.ACCEPT

    def close_due(self, now: float) -> list[Reply]:
        """Those that have been answered by now, or have run out."""
        due = [reply for reply in self.open.values() if reply.at <= now]
        for reply in due:
            del self.open[reply.ride_id]
        return due
