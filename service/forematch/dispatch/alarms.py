"""A worker's alarms, by which it comes to a session's next timer on time."""

import asyncio
from collections.abc import Callable

# The directory's reminders come sooner than this, and set the alarm for a timer that is further ahead.
FARTHEST_ALARM_SECONDS = 3 * 3600.0
SHORTEST_ALARM_SECONDS = 0.001  # For no delay, uvloop returns a handle that cannot tell its time.


class Alarms:
    """Keeps one alarm for each session whose timers this worker has heard of. Losing one loses no timer."""

    def __init__(self) -> None:
        self.on_ring: Callable[[str], object] = lambda session_id: None
        self._set: dict[str, asyncio.TimerHandle] = {}

    def set(self, session_id: str, in_seconds: float) -> None:
        """An earlier alarm stands."""
        loop = asyncio.get_running_loop()
        earlier = self._set.get(session_id)
        if in_seconds > FARTHEST_ALARM_SECONDS or (earlier and earlier.when() <= loop.time() + in_seconds):
            return
        if earlier:
            earlier.cancel()
        self._set[session_id] = loop.call_later(
            max(in_seconds, SHORTEST_ALARM_SECONDS), self._ring, session_id
        )

    def close(self) -> None:
        self.on_ring = lambda session_id: None

    def _ring(self, session_id: str) -> None:
        del self._set[session_id]
        self.on_ring(session_id)
