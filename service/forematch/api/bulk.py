"""Limits on how much a body holds. Parsing takes time and memory by the value, not by the byte."""

from enum import Enum, auto
from typing import NamedTuple

from forematch.api.inputs import MOST_EXCLUDED, MOST_IN_BATCH, MOST_IN_UPDATE
from forematch.api.structure import Counts, Scanner
from forematch.problems import Problem, invalid, past_limit
from forematch.settings import Settings
from forematch.store.records import MAX_DIMENSION

# The fullest item of any route is a server with tags and a `next_free`, at {"lat", "lon"}.
ITEM_CONTAINERS = 5
ITEM_FIELDS = 13
SAMPLE_CONTAINERS = 2
SAMPLE_FIELDS = 2


class BodyKind(Enum):
    """What a route takes, which decides its limits."""

    SINGLE = auto()
    BATCH = auto()
    FLEET_UPDATE = auto()
    FEED = auto()
    SESSION = auto()


class Ceiling(NamedTuple):
    """The most that a whole body may hold of something, and the words that say why."""

    most: int
    reason: str


class Allowance(NamedTuple):
    """What one kind of body may hold."""

    containers: Ceiling
    values: Ceiling
    item_values: int | None  # None where unknown fields are ignored, so that an item may hold any number.
    always_allowed: int  # A body with no more containers, values or fields than this can meet no limit.


def _server_values(dimension: int, settings: Settings) -> int:
    return 1 + ITEM_FIELDS + 2 * dimension + settings.max_tags


def _session_allowance(settings: Settings) -> Allowance:
    servers = settings.max_servers
    samples = settings.max_samples
    spare = settings.max_spare_values
    containers = servers * ITEM_CONTAINERS + samples * SAMPLE_CONTAINERS
    values = max(
        settings.capacity(dimension)[0] * _server_values(dimension, settings)
        + samples * (1 + SAMPLE_FIELDS + dimension)
        for dimension in range(2, MAX_DIMENSION + 1)
    )
    reason = (
        f"enough for {servers:,} servers (FOREMATCH_MAX_SERVERS) "
        f"and {samples:,} samples (FOREMATCH_MAX_SAMPLES)"
    )
    item_values = _server_values(MAX_DIMENSION, settings)
    return Allowance(
        containers=Ceiling(containers + spare, reason),
        values=Ceiling(values + spare, reason),
        item_values=item_values,
        always_allowed=spare,
    )


def _items_allowance(items: int, named: str, item_values: int, settings: Settings) -> Allowance:
    spare = settings.max_spare_values
    reason = f"enough for {named} with {spare:,} to spare (FOREMATCH_MAX_SPARE_VALUES)"
    containers = Ceiling(items * ITEM_CONTAINERS + spare, reason)
    values = Ceiling(items * item_values + spare, reason)
    return Allowance(containers, values, item_values, always_allowed=spare)


def allowances(settings: Settings) -> dict[BodyKind, Allowance]:
    server_values = _server_values(MAX_DIMENSION, settings)
    request_values = 1 + ITEM_FIELDS + MAX_DIMENSION + MOST_EXCLUDED + settings.max_tags
    return {
        BodyKind.SINGLE: _items_allowance(1, "this route", request_values, settings),
        BodyKind.BATCH: _items_allowance(
            MOST_IN_BATCH, f"a batch's {MOST_IN_BATCH:,} requests", request_values, settings
        ),
        BodyKind.FLEET_UPDATE: _items_allowance(
            MOST_IN_UPDATE, f"an update's {MOST_IN_UPDATE:,} servers", server_values, settings
        ),
        BodyKind.FEED: Allowance(
            containers=Ceiling(
                settings.max_feed_containers, "a feed's limit (FOREMATCH_MAX_FEED_CONTAINERS)"
            ),
            values=Ceiling(settings.max_feed_values, "a feed's limit (FOREMATCH_MAX_FEED_VALUES)"),
            item_values=None,
            always_allowed=min(settings.max_feed_containers, settings.max_feed_values),
        ),
        BodyKind.SESSION: _session_allowance(settings),
    }


def too_deep(depth: int, settings: Settings) -> Problem | None:
    if depth <= settings.max_nesting:
        return None
    return past_limit("", f"The body's nesting reaches {depth:,} deep", "max_nesting", settings.max_nesting)


def _too_many_spare(noun: str, limit: int) -> Problem:
    what = f"The body holds too many {noun} that this route has no use for"
    return past_limit("", what, "max_spare_values", limit)


class Tally:
    """Adds up what a body holds, part by part, and refuses it as soon as that is too much.

    A spare value is one that the items in the same part could not account for. So many small items do not
    make room for one vast list or object, whose every unknown field would cost an error.
    """

    def __init__(self, allowance: Allowance, settings: Settings) -> None:
        self._allowance = allowance
        self._settings = settings
        self._scanner = Scanner()
        self._containers = 0
        self._values = 0
        self._spare_containers = 0
        self._spare_values = 0
        self._spare_fields = 0

    def add(self, part: bytes | bytearray) -> None:
        counts = self._scanner.count(part)
        self._containers += counts.containers
        self._values += counts.values
        if self._allowance.item_values is not None:
            self._add_spare(counts, self._allowance.item_values)
        if problem := self._excess():
            raise too_deep(self._scanner.deepest, self._settings) or problem

    def _add_spare(self, counts: Counts, item_values: int) -> None:
        items = counts.items + 1  # One may have begun in an earlier part.
        self._spare_containers += max(counts.containers - items * ITEM_CONTAINERS, 0)
        self._spare_values += max(counts.values - items * item_values, 0)
        self._spare_fields += counts.outer_fields + max(counts.item_fields - items * ITEM_FIELDS, 0)

    def _excess(self) -> Problem | None:
        spare = self._settings.max_spare_values
        if self._spare_containers > spare:
            return _too_many_spare("lists and objects", spare)
        if self._spare_fields > spare:
            return invalid("", f"The body has over {spare:,} unknown fields (FOREMATCH_MAX_SPARE_VALUES)")
        if self._spare_values > spare:
            return _too_many_spare("values", spare)
        for count, noun, ceiling in (
            (self._containers, "lists and objects", self._allowance.containers),
            (self._values, "values", self._allowance.values),
        ):
            if count > ceiling.most:
                detail = f"The body holds over {ceiling.most:,} {noun}, which is {ceiling.reason}"
                return invalid("", detail, "limit_exceeded")
        return None
