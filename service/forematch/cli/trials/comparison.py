"""Runs one list of requests under several policies, each server being used once."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from statistics import fmean
from typing import Any

from forematch.cli.common.terminal import Progress, counted
from forematch.cli.trials.pickups import saving, summarise
from forematch.cli.trials.routing import RoadTimes
from forematch.cli.trials.venue import TTL_SECONDS, scratch_session
from forematch.client import (
    Assignment,
    Client,
    Location,
    NewRequest,
    NewServer,
    Policy,
    ServiceError,
    Session,
    TimedSample,
)
from forematch.roads import local
from forematch.simulation.travel import Roads

POLICIES: tuple[Policy, ...] = ("guided", "greedy", "rs", "bbgn")
JOINT_POLICIES: tuple[Policy, ...] = ("guided", "greedy")
REQUESTS_A_CALL = 250
SECONDS_A_CALL = 300.0  # The clock stands still during a call.
_CREATION_SHARE = 0.3  # Of a run's part of the progress bar.


@dataclass(frozen=True)
class Run:
    """What one session made of the requests, under one policy and one seed."""

    session: Session  # As it was after the last request.
    distances: list[float]  # By road, seconds.


@dataclass
class Comparison:
    """Gathers every policy's runs on the same requests, and works out the figures that compare them."""

    servers: int
    samples: int
    requests: int
    unserved: int
    optimum: float | None = None
    runs: dict[Policy, list[Run]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    batches: dict[int, dict[Policy, list[Run]]] = field(default_factory=dict)  # By the size of the batch.
    # The mean seconds until a request's batch is full.
    delays: dict[int, float] = field(default_factory=dict)

    def _ratio(self, total: float) -> float | None:
        return total / self.optimum if self.optimum else 1.0 if self.optimum == 0 == total else None

    def figures(self, policy: Policy, batch: int | None = None) -> dict[str, Any]:
        """Each is the mean over the policy's runs, which are listed too."""
        runs = (self.batches[batch] if batch else self.runs)[policy]
        each = [{"seed": run.session["seed"], **summarise(run.distances)} for run in runs]
        means = _means(each)
        greedy = summarise(self.runs["greedy"][0].distances)["total_distance"]
        total = means["total_distance"]
        return {**means, "ratio": self._ratio(total), "saving": saving(total, greedy), "runs": each}

    def document(self) -> dict[str, Any]:
        scalars = {name: value for name, value in vars(self).items() if not isinstance(value, dict)}
        batches = [
            {
                "size": size,
                "mean_delay": self.delays.get(size),
                "policies": {p: self.figures(p, size) for p in runs},
            }
            for size, runs in self.batches.items()
        ]
        policies = {policy: self.figures(policy) for policy in self.runs}
        return scalars | {"policies": policies} | ({"batches": batches} if batches else {})


def _means(runs: Sequence[dict[str, Any]]) -> dict[str, float]:
    return {name: fmean(run[name] for run in runs) for name in runs[0] if name != "seed"}


def compare_policies(
    client: Client,
    servers: Sequence[NewServer],
    samples: Sequence[Location | TimedSample],
    requests: Sequence[Location],
    *,
    policies: Sequence[Policy] = POLICIES,
    seeds: Sequence[int] = (0,),
    progress: Progress = lambda what, done: None,
    batches: Sequence[int] = (),
    times: Sequence[float] | None = None,
    time_zone: str | None = None,
    roads: Roads | None = None,
) -> Comparison:
    """Plans are blocking, so the seeds fix the result. `greedy` always runs, and once: it is not random.

    `guided` and `greedy` run again for each size in `batches`, matching that many requests together. The
    sessions' clocks follow `times`, which are the requests'. With `roads`, which must be those of the
    service's router `local`, every figure is in seconds by road.
    """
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
    clock = list(accumulate(times[: len(served)], max)) if times else None
    by_road = RoadTimes(roads, served[0]) if roads else None
    turns: list[tuple[int | None, Policy, int]] = [
        (batch, policy, seed)
        for batch in (None, *sorted(set(batches)))
        for policy in dict.fromkeys([*policies, "greedy"])
        if batch is None or policy in JOINT_POLICIES
        for seed in (seeds[:1] if policy == "greedy" else seeds)
    ]
    for turn, (batch, policy, seed) in enumerate(turns):
        label = policy if policy == "greedy" or len(seeds) == 1 else f"{policy}, seed {seed}"
        label += f", by {batch}" * bool(batch)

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
                manual_clock=clock[0] if clock else None,
                time_zone=time_zone,
                router=local.NAME if roads else None,
            )
            distances: list[float] = []
            for part in _calls(len(served), batch, clock):
                if clock:
                    client.set_clock(session_id, clock[part][-1])
                assignments = _assign(client, session_id, served[part], joint=bool(batch))
                distances += by_road.pickups(assignments) if by_road else [a["distance"] for a in assignments]
                advance(_CREATION_SHARE + (1 - _CREATION_SHARE) * len(distances) / len(served))
            session = client.session(session_id)
            runs = result.batches.setdefault(batch, {}) if batch else result.runs
            runs.setdefault(policy, []).append(Run(session, distances))
            result.notes += [warning for warning in session["warnings"] if warning not in result.notes]
            if policy == "greedy" and not batch:
                advance(1.0, label="The optimum")
                if by_road:
                    result.optimum, notes = by_road.optimum([each["location"] for each in servers], served)
                    result.notes += notes
                else:
                    _find_optimum(client, session_id, result)
        if batch and clock:
            parts = [clock[part] for part in _calls(len(served), batch, clock)]
            result.delays[batch] = fmean(part[-1] - time for part in parts for time in part)
    return result


def _calls(count: int, batch: int | None, clock: Sequence[float] | None) -> Iterator[slice]:
    first = 0
    while first < count:
        end = min(first + (batch or REQUESTS_A_CALL), count)
        if clock and not batch:
            end = bisect_right(clock, clock[first] + SECONDS_A_CALL, first, end)
        yield slice(first, end)
        first = end


def _assign(client: Client, session_id: str, locations: Sequence[Location], joint: bool) -> list[Assignment]:
    requests, assignments = [NewRequest(location=place) for place in locations], []
    for answer in client.assign_all(session_id, requests, matching="joint" if joint else None):
        if isinstance(answer, ServiceError):
            raise answer
        assignments.append(answer)
    return assignments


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
