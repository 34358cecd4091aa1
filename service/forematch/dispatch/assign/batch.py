"""Some requests of one session, with their results so far."""

from collections.abc import Mapping, Sequence

from forematch.problems import Problem
from forematch.store.outcomes import RETRY, Decision, Refused, Retry
from forematch.store.requests import Request

Result = Decision | Problem


class Batch:
    """Keeps track of which requests are still undecided. Each is known by its *number* in `requests`."""

    def __init__(self, session_id: str, requests: Sequence[Request]) -> None:
        self.session_id = session_id
        self.requests = requests
        self.results: list[Result] = [RETRY] * len(requests)

    @property
    def undecided(self) -> dict[int, Request]:
        """By number, in order."""
        results = enumerate(self.results)
        return {number: self.requests[number] for number, result in results if isinstance(result, Retry)}

    def record(self, results: Mapping[int, Result]) -> None:
        """Take in results, by number and in order. After a problem, no request is left undecided."""
        is_behind_a_retry = False
        for number, result in results.items():
            # A refusal is not final while an earlier request may yet take a server, and so alter its reason.
            if not (is_behind_a_retry and isinstance(result, Refused)):
                self.results[number] = result
            is_behind_a_retry |= isinstance(result, Retry)
        if problem := next((result for result in results.values() if isinstance(result, Problem)), None):
            self.fail(problem)

    def fail(self, problem: Problem) -> None:
        """Give up the undecided requests. Those that have been assigned must still be told so."""
        for number in self.undecided:
            self.results[number] = problem
