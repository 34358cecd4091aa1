"""A worker's use cases in this process, on a `Store`'s event loop, with every script call's reply kept."""

from forematch.dispatch.service import Service
from tests.support.direct import Seen


class Worker:
    def __init__(self, store, **settings):
        self.seen = Seen()
        self.calls = self.seen.calls
        self.service = Service(store.database.settings.model_copy(update=settings), self.seen)
        self.writes = self.service.writes
