"""A worker's use cases in this process, on a `Store`'s event loop, with every script call's reply kept."""

import asyncio
import secrets

from forematch.dispatch.requests import assign_all
from forematch.dispatch.service import Service


class Worker:
    def __init__(self, store, **settings):
        self.store, self.calls = store, []
        self.service = Service(store.database.settings.model_copy(update=settings), self.calls.append)

    def assign_all(self, session, places):
        """The servers' ids, and how many searches they took."""
        first, requests = len(self.calls), [{"id": secrets.token_hex(8), "location": p} for p in places]
        answers = self.store.run(assign_all(self.service.lanes, session.id, requests))
        searches = sum(call.searches for call in self.calls[first:])
        return [answer.assignment["server_id"] for answer in answers], searches

    def settle(self):
        """Wait for the work that it does in the background."""

        async def others():
            while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
                await asyncio.wait(tasks)

        self.store.run(others())
