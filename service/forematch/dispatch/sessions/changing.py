"""Changes the options of a session that is in use."""

from collections.abc import Mapping
from typing import Any

from forematch.dispatch.checks import rides_need_a_speed
from forematch.dispatch.sessions.options import check_speed, configured, with_rides
from forematch.dispatch.writes.queue import WriteQueue, outcome_of
from forematch.store import options
from forematch.store.database import Database
from forematch.store.directory import Directory, Entry
from forematch.store.loader import LEASE_MS
from forematch.store.outcomes import NoSpeed
from forematch.store.reader import LATER_OPTIONS, Json, Reader
from forematch.store.rides import timers
from forematch.store.rides.codes import Status
from forematch.store.rides.reading import pages_of


def _changed(description: Json, body: Mapping[str, Any]) -> Json:
    """An option that is null has the value of one that was never given."""
    plain = {name: value for name, value in body.items() if name != "rides" or value is None}
    values = {name: LATER_OPTIONS.get(name) if value is None else value for name, value in plain.items()}
    return with_rides(description | values, body)


class Changes:
    """Makes all of a body's changes to a session's options, or none. They hold for every worker."""

    def __init__(self, database: Database, writes: WriteQueue) -> None:
        self._database = database
        self._directory = Directory(database)
        self._writes = writes

    async def change(self, session_id: str, body: Mapping[str, Any]) -> None:
        reader = Reader(self._database, session_id)
        while not await self._try(reader, body):
            pass
        if "max_location_age_seconds" in body:
            await self._rearm_rides(reader)

    async def _try(self, reader: Reader, body: Mapping[str, Any]) -> bool:
        """Returns False if someone else has changed the options meanwhile."""
        old = await reader.description()
        ledger = reader.ledger
        new = _changed(old, body)
        if not body.keys().isdisjoint(("speed", "rides", "lookahead_seconds")):
            check_speed(new, ledger.form)
        config = configured(await reader.config(), new)

        entry = Entry(reader.session_id, reader.token)
        if "ttl_seconds" in body:  # The sweeper has to look at it, even if this worker dies.
            await self._directory.schedule(entry, LEASE_MS)
        operation = options.change(
            reader.token, ledger, config, new, has_new_rules=new["rides"] != old["rides"]
        )
        outcome = outcome_of(await self._writes.submit(reader.session_id, operation))
        if isinstance(outcome, NoSpeed):
            raise rides_need_a_speed()
        if "ttl_seconds" in body:
            await self._directory.schedule(entry, 0)
        return outcome is None

    async def _rearm_rides(self, reader: Reader) -> None:
        """A ride's timer also says when its server goes stale."""
        for status in (Status.OFFERED, Status.ACCEPTED):
            async for page in pages_of(reader, status):
                for result in await self._writes.submit_all(reader.session_id, list(map(timers.rearm, page))):
                    outcome_of(result)
