"""Sets a session's manual clock."""

from forematch.dispatch.writes.queue import WriteQueue, outcome_of
from forematch.problems import Problem, invalid
from forematch.store import operations
from forematch.store.outcomes import RealClock
from forematch.store.records import show_time


async def set_clock(writes: WriteQueue, session_id: str, unix_seconds: float) -> str:
    """Returns where the clock now stands."""
    reading = outcome_of(await writes.submit(session_id, operations.set_clock(unix_seconds)))
    if isinstance(reading, RealClock):
        raise Problem("no_manual_clock", "This session keeps real time. Create one with manual_clock.")
    now = show_time(reading.now_ms)
    if not reading.was_set:
        raise invalid("/now", f"The clock stands at {now}, and never goes back")
    return now
