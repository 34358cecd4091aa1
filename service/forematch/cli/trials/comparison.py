"""Runs one list of requests under several policies, each server being used once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from forematch.cli.common.terminal import Progress, counted
from forematch.cli.trials.pickups import saving, summarise
from forematch.cli.trials.venue import TTL_SECONDS, scratch_session
from forematch.client import Client, Location, NewRequest, NewServer, Policy, ServiceError, Session

POLICIES: tuple[Policy, ...] = ("guided", "greedy", "rs", "bbgn")
REQUESTS_A_CALL = 250
_CREATION_SHARE = 0.3  # Of a run's part of the progress bar.


@dataclass(frozen=True)
class Run:
    session: Session  # As it was after the last request.
    distances: list[float]


@dataclass
class Comparison:
    servers: int
    samples: int
    requests: int
    unserved: int
    optimum: float | None = None
    runs: dict[Policy, list[Run]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def _ratio(self, total: float) -> float | None:
        return total / self.optimum if self.optimum else 1.0 if self.optimum == 0 == total else None

    def figures(self, policy: Policy) -> dict[str, Any]:
        """Each is the mean over the policy's runs, which are listed too."""
        each = [{"seed": run.session["seed"], **summarise(run.distances)} for run in self.runs[policy]]
        means = _means(each)
        greedy = summarise(self.runs["greedy"][0].distances)["total_distance"]
        total = means["total_distance"]
        return {**means, "ratio": self._ratio(total), "saving": saving(total, greedy), "runs": each}

    def document(self) -> dict[str, Any]:
        scalars = {name: value for name, value in vars(self).items() if name != "runs"}
        return scalars | {"policies": {policy: self.figures(policy) for policy in self.runs}}


def _means(runs: Sequence[dict[str, Any]]) -> dict[str, float]:
    return {name: fmean(run[name] for run in runs) for name in runs[0] if name != "seed"}


def compare_policies(
    client: Client,
    servers: Sequence[NewServer],
    samples: Sequence[Location],
    requests: Sequence[Location],
    *,
    policies: Sequence[Policy] = POLICIES,
    seeds: Sequence[int] = (0,),
    progress: Progress = lambda what, done: None,
) -> Comparison:
    """Plans are blocking, so the seeds fix the result. `greedy` always runs, and once: it is not random."""
    served = requests[: len(servers)]
    if not served or not seeds:
        raise ValueError("A comparison needs at least one server, one request and one seed.")
    result = Comparison(len(servers), len(samples), len(requests), len(requests) - len(served))
    if result.unserved:
        result.notes.append(
            "Each server is used once, so every policy leaves the last "
            f"{counted(result.unserved, 'request')} unserved. The figures are for the first {len(served):,}. "
            "`forematch replay` reuses servers."
        )
    turns: list[tuple[Policy, int]] = [
        (policy, seed)
        for policy in dict.fromkeys([*policies, "greedy"])
        for seed in (seeds[:1] if policy == "greedy" else seeds)
    ]
    for turn, (policy, seed) in enumerate(turns):
        label = policy if policy == "greedy" or len(seeds) == 1 else f"{policy}, seed {seed}"

        def advance(done: float, turn: int = turn, label: str = label) -> None:
            progress(label, (turn + done) / len(turns))

        with scratch_session(client, "compare") as session_id:
            client.create_session(
                servers,
                samples,
                progress=lambda done: advance(_CREATION_SHARE * done),
                id=session_id,
                policy=policy,
                seed=seed,
                expected_requests=len(served),
                replanning="blocking",
                retention=len(served),
                ttl_seconds=TTL_SECONDS,
            )
            distances: list[float] = []
            while batch := served[len(distances) : len(distances) + REQUESTS_A_CALL]:
                distances += _pickups(client, session_id, batch)
                advance(_CREATION_SHARE + (1 - _CREATION_SHARE) * len(distances) / len(served))
            session = client.session(session_id)
            result.runs.setdefault(policy, []).append(Run(session, distances))
            result.notes += [warning for warning in session["warnings"] if warning not in result.notes]
            if policy == "greedy":
                advance(1.0, label="The optimum")
                _find_optimum(client, session_id, result)
    return result


def _pickups(client: Client, session_id: str, locations: Sequence[Location]) -> list[float]:
    distances = []
    for answer in client.assign_all(session_id, [NewRequest(location=place) for place in locations]):
        if isinstance(answer, ServiceError):
            raise answer
        distances.append(answer["distance"])
    return distances


def _find_optimum(client: Client, session_id: str, result: Comparison) -> None:
    try:
        report = client.report(session_id)
    except ServiceError as error:
        if error.code != "solve_timeout":
            raise
        result.notes.append(f"There is no optimum to compare with. {error}")
        return
    result.optimum = report["optimum"]
    if report["reasons"].get("optimum") == "too_many_requests":
        result.notes.append(
            "The optimum is found only for up to 10,000 requests, so there is no ratio to it. "
            "The other figures cover every request."
        )
