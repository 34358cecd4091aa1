"""A worker's routers, and the choice of travel for a session."""

import logging
import math
import time

from forematch.dispatch.observer import Observer
from forematch.dispatch.travel.by_road import ByRoad
from forematch.dispatch.travel.by_speed import BySpeed
from forematch.dispatch.travel.interface import Fallback, Travel
from forematch.dispatch.travel.patience import Patience
from forematch.roads.router import Router
from forematch.settings import Settings
from forematch.store.state import Config

logger = logging.getLogger(__name__)

SECONDS_BETWEEN_WARNINGS = 60.0

_EXPLANATIONS: dict[Fallback, str] = {
    "unavailable": "the router has failed, or a call to it did",
    "overloaded": "more requests came than the router could time",
    "off_road": (
        "it or its server is far from any road of the map (FOREMATCH_MAX_SNAP_METRES), "
        "or the map gives their trip an impossible time"
    ),
    "no_route": "no road leads from its server to it",
    "contended": "its servers kept being taken or moved",
    "unknown_router": "this worker has no such router (FOREMATCH_ROUTERS)",
}


class Routers:
    """Holds a worker's connections to its routers, and gives each decision the travel of its session."""

    def __init__(self, settings: Settings, observer: Observer) -> None:
        self.timeout_seconds = settings.router_timeout_seconds
        self._observer = observer
        self._named = {
            name: Router(name, url, settings, observer.on_table) for name, url in settings.routers.items()
        }
        self._warned_at: dict[tuple[str, Fallback], float] = {}

    @property
    def working(self) -> tuple[str, ...]:
        """The names of those that this worker has not seen fail."""
        return tuple(name for name, router in self._named.items() if not router.fault)

    def patience(self, timeouts: int = 1) -> Patience:
        return Patience(timeouts * self.timeout_seconds)

    def travel(self, config: Config, by_speed: BySpeed, patience: Patience) -> Travel:
        """The travel for one decision, in the session with this config and speed."""
        if not config.router:
            return by_speed
        return ByRoad(self._named.get(config.router), config.time_factor, by_speed, patience)

    def note_fallback(self, name: str, reason: Fallback) -> None:
        """Count an ETA that went by speed in a session with this router, and now and then log one."""
        self._observer.on_fallback(name, reason)
        now = time.monotonic()
        if now > self._warned_at.get((name, reason), -math.inf) + SECONDS_BETWEEN_WARNINGS:
            self._warned_at[name, reason] = now
            logger.warning(
                "A request for the router %s went by straight line: %s", name, _EXPLANATIONS[reason]
            )

    async def close(self) -> None:
        for router in self._named.values():
            await router.close()
