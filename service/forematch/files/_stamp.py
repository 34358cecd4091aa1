"""Splits one written time into its day, its time of day and its zone."""

import re
from datetime import datetime
from typing import Any, NamedTuple, Self

from forematch.files.errors import Unusable
from forematch.files.numbers import tidy
from forematch.files.table import is_blank
from forematch.files.zones import Zone, split_zone

UNREADABLE = "a time cannot be read"

_CLOCK = re.compile(
    r"(?<![\d.:])(\d\d?)(?:[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?<=\s\d\d)\.(\d\d)(?:\.(\d\d))?$)"
    r"\s*(?:([ap])\.?\s?m\b\.?)?",
    re.I,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:|\d{8}T\d{4}")
_COMPACT = re.compile(r"((?:19|20)\d{6})\s?(\d{4}(?:\d\d)?)")


class _StampFields(NamedTuple):
    """The fields of `Stamp`. A named tuple cannot define its own constructor, but a subclass can."""

    day: str
    clock: float | None
    zone: Zone = None


class Stamp(_StampFields):
    """A time as written. The day stays text until the whole file has shown which order it is in."""

    __slots__ = ()

    def __new__(
        cls, day: str, clock: float | None, zone: Zone = None, *, offset: float | None = None
    ) -> Self:
        """`offset` is a zone in seconds ahead of UTC. As in a written time, it outranks a zone's name."""
        return super().__new__(cls, day, clock, zone if offset is None else offset)

    @property
    def offset(self) -> float | None:
        """Seconds ahead of UTC, where the time itself tells."""
        return None if isinstance(self.zone, str) else self.zone


def stamp(value: Any) -> Stamp:
    text = tidy(str(value))
    if match := _COMPACT.fullmatch(text):
        text = f"{match[1]}T{match[2]}"
    if _ISO.match(text):
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            pass
        else:
            clock = moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6
            shift = moment.utcoffset()
            day = text[:10] if text[4] == "-" else moment.date().isoformat()
            return Stamp(day, clock, None if shift is None else shift.total_seconds())
    if is_blank(value):
        raise Unusable("no time")
    if not (match := _CLOCK.search(text)):
        return Stamp(text, None)
    hours, minutes, seconds, dot_minutes, dot_seconds, half = match.groups()
    hour, minute = int(hours), int(minutes or dot_minutes)
    second = float((seconds or dot_seconds or "0").replace(",", "."))
    if hour > (12 if half else 24) or minute > 59 or second >= 61:
        raise Unusable(UNREADABLE)
    if half:
        hour = hour % 12 + (12 if half in "pP" else 0)
    zone, rest = split_zone(text[match.end() :])
    day = f"{text[: match.start()].rstrip('T ,_')} {rest.strip()}".strip()
    return Stamp(day, hour * 3600 + minute * 60 + second, zone)
