"""The options that a session can be created with and later be given: their defaults, checks and config."""

import math
from collections.abc import Mapping
from typing import Any

from forematch.dispatch.checks import rides_need_a_speed
from forematch.problems import invalid
from forematch.store.reader import Json
from forematch.store.records import EARTH_FORM
from forematch.store.rides.state import USUAL_RULES
from forematch.store.state import UNKNOWN_FORM, Config

LOOKAHEAD_SECONDS_WITH_RIDES = 300.0


def with_rides(options: Json, given: Mapping[str, Any]) -> Json:
    """The options once the `rides` that a body gives have been merged into them.

    A rule that is null has its usual value. A session that gets its first rules begins to look ahead.
    """
    if given.get("rides") is None:
        return options
    rules = {**USUAL_RULES, **(options["rides"] or {})}
    rules |= {name: USUAL_RULES[name] if value is None else value for name, value in given["rides"].items()}
    merged = options | {"rides": rules}
    if not options["rides"] and not options["lookahead_seconds"] and "lookahead_seconds" not in given:
        merged["lookahead_seconds"] = LOOKAHEAD_SECONDS_WITH_RIDES
    return merged


def check_speed(options: Json, form: int) -> None:
    if options["speed"] or form in (EARTH_FORM, UNKNOWN_FORM):
        return
    if options["rides"]:
        raise rides_need_a_speed()
    if options["lookahead_seconds"]:
        raise invalid("/lookahead_seconds", "Looking ahead needs a speed, to weigh a wait against a distance")


def _milliseconds(seconds: float | None) -> int:
    return math.ceil(1000 * (seconds or 0))


def configured(config: Config, options: Json) -> Config:
    """The config with all that follows from the options which can be changed."""
    return config._replace(
        ttl=_milliseconds(options["ttl_seconds"]),
        max_age=_milliseconds(options["max_location_age_seconds"]),
        speed=options["speed"] or 0.0,
        reach=math.inf if options["max_distance"] is None else options["max_distance"],
        lookahead=_milliseconds(options["lookahead_seconds"]),
        time_factor=options["time_factor"],
    )
