"""Plays a day on which riders wait: through the service's rides, and by the two usual methods."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import islice
from typing import TypedDict
from zoneinfo import ZoneInfo

from forematch.cli.common.terminal import Progress, counted
from forematch.cli.trials._relaying import relay_day
from forematch.cli.trials.comparison import JOINT_POLICIES
from forematch.cli.trials.replaying import open_session, play
from forematch.cli.trials.venue import scratch_session
from forematch.client import Client, Policy, SessionOptions
from forematch.client.shapes import Effort, Matching
from forematch.roads import local
from forematch.simulation._relay import HEAD_START_SECONDS, Relay, ride_rules
from forematch.simulation.baselines import BASELINES
from forematch.simulation.figures import Bookings, Figures, Hour, bookings, hourly, overall
from forematch.simulation.live import NOTICE_SECONDS, PATIENCE, SPEED, LiveFleet
from forematch.simulation.scenario import Scenario
from forematch.simulation.sizing import smallest_fleet
from forematch.simulation.travel import Roads

LOOKAHEAD = 300.0


@dataclass(frozen=True, kw_only=True)
class Rules:
    """How a day is played: the policy, and how riders and drivers behave."""

    policy: Policy = "guided"
    speed: float = SPEED
    patience: float = PATIENCE
    lookahead: float = LOOKAHEAD
    effort: Effort | None = "normal"  # None for no moves.
    follow: float = 1.0
    seed: int = 0
    time_zone: str = "UTC"
    decline: float = 0.0  # A share of the offers, as `ignore` is.
    ignore: float = 0.0
    book_ahead: float = 0.0  # A share of the riders.
    notice: float = NOTICE_SECONDS


class Outcome(Figures):
    """How one dispatcher did with a fleet of one size, over the day and by the hour."""

    servers: int
    hours: list[Hour]
    bookings: Bookings | None


class Result(TypedDict):
    """Each dispatcher's outcome on the same day, with any warnings."""

    policies: dict[str, Outcome]
    notes: list[str]


class Day:
    """Plays one scenario under each dispatcher, or finds the smallest fleet that meets a mean wait.

    With `roads`, which must be those of the service's router `local`, everyone drives by road.
    """

    def __init__(
        self,
        client: Client,
        scenario: Scenario,
        rules: Rules,
        roads: Roads | None = None,
        progress: Progress = lambda what, done: None,
    ) -> None:
        self._client, self._scenario, self._rules, self._roads = client, scenario.on_calendar(), rules, roads
        self._progress = progress
        self._warnings: list[str] = []

    def compare(self, wait: float | None = None, guess: int = 1) -> Result:
        """The policy and the baselines. With a mean `wait` to meet, each has the smallest fleet that does."""
        outcomes = {
            name: self.smallest(name, wait, guess) if wait else self.play(name)
            for name in (self._rules.policy, *BASELINES)
        }
        missed = [
            f"Even with {counted(outcome['servers'], 'server')}, {name} misses a wait of {wait:g} s."
            for name, outcome in outcomes.items()
            if wait and outcome["mean_wait"] > wait
        ]
        return {"policies": outcomes, "notes": self._warnings + missed}

    def play(self, dispatcher: str, servers: int | None = None) -> Outcome:
        """With the scenario's first `servers`, or all."""
        rules, scenario = self._rules, self._scenario
        scenario = replace(scenario, servers=dict(islice(scenario.servers.items(), servers)))
        fleet = LiveFleet(
            scenario.trips,
            rules.speed,
            servers=scenario.servers,
            patience=rules.patience,
            follow=rules.follow,
            seed=rules.seed,
            roads=self._roads,
            decline=rules.decline,
            ignore=rules.ignore,
            book_ahead=rules.book_ahead,
            notice=rules.notice,
        )
        zone = ZoneInfo(rules.time_zone)
        utc_offset = (datetime.fromtimestamp(fleet.now, zone).utcoffset() or timedelta()).total_seconds()

        def redraw() -> bool:
            self._progress(f"{dispatcher}, fleet {len(scenario.servers):,}", fleet.arrived / len(fleet.trips))
            return False

        if dispatcher in BASELINES:
            BASELINES[dispatcher](fleet).play(redraw)
        else:
            self._play_in_service(scenario, fleet, redraw)
        return {
            "servers": len(scenario.servers),
            **overall(fleet),
            "hours": hourly(fleet, utc_offset),
            "bookings": bookings(fleet),
        }

    def _play_in_service(self, scenario: Scenario, fleet: LiveFleet, redraw: Callable[[], bool]) -> None:
        rules = self._rules
        options = SessionOptions(
            policy=rules.policy,
            seed=rules.seed,
            time_zone=rules.time_zone,
            lookahead_seconds=rules.lookahead,
            router=local.NAME if self._roads else None,
        )
        clock = max(fleet.now - HEAD_START_SECONDS, 0.0)  # The day may begin with a round.
        if rules.patience:
            options |= SessionOptions(manual_clock=clock, rides=ride_rules(fleet, rules.effort))
        with scratch_session(self._client, "replay") as name:
            self._warnings = open_session(self._client, name, scenario, fleet, **options)["warnings"]
            if rules.patience:
                relay = Relay(fleet, clock, has_moves=rules.effort is not None)
                relay_day(self._client, name, fleet, relay, redraw)
            else:  # A rider who will not wait makes a request, which is answered at once.
                matching: Matching | None = "joint" if rules.policy in JOINT_POLICIES else None
                play(self._client, name, fleet, redraw, clock=True, matching=matching)

    def smallest(self, dispatcher: str, wait: float, guess: int) -> Outcome:
        """The smallest fleet with this mean wait. If the scenario's whole fleet falls short, that one."""
        outcomes: dict[int, Outcome] = {}

        def enough(servers: int) -> bool:
            outcomes[servers] = self.play(dispatcher, servers)
            return outcomes[servers]["mean_wait"] <= wait

        most = len(self._scenario.servers)
        return outcomes[smallest_fleet(enough, guess, most) or most]
