"""Prices servers as they join, move or return, from a cached copy of their session's plan.

The script checks that prices come from the plan in force, so a stale copy is noticed and never used.
"""

from collections import OrderedDict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forematch.matching.prices import PriceField
from forematch.matching.spaces import Space
from forematch.store.database import Database
from forematch.store.operations import Operation
from forematch.store.reader import Reader
from forematch.store.records import coordinates, form_of

CACHED_PLANS = 512


class _Copy(NamedTuple):
    name: bytes
    form: int
    space: Space
    field: PriceField


class Pricing:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._copies: OrderedDict[str, _Copy] = OrderedDict()

    async def refresh(self, session_id: str) -> None:
        reader = Reader(self._database, session_id)
        field = PriceField.from_bytes(await reader.plan_field("field"))
        ledger = reader.ledger
        self._copies.pop(session_id, None)
        self._copies[session_id] = _Copy(
            f"{reader.token}{ledger.plan}".encode(), ledger.form, ledger.space, field
        )
        if len(self._copies) > CACHED_PLANS:
            self._copies.popitem(last=False)

    def price(self, session_id: str, operations: Sequence[Operation]) -> tuple[bytes, bytes]:
        """The plan's name and a packed price for each operation, or nothing if no copy is at hand."""
        copy = self._copies.get(session_id)
        if copy is None:
            return b"", b""
        places = {
            position: coordinates(place)
            for position, operation in enumerate(operations)
            if (place := operation.priced_at) is not None and form_of(place) == copy.form
        }
        if not places:
            return copy.name, bytes(8 * len(operations))
        space, prices = copy.space, np.zeros(len(operations), dtype="<f8")
        prices[list(places)] = copy.field.price(space, space.embed(np.array(list(places.values()))))
        return copy.name, prices.tobytes()
