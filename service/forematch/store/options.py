"""Packs the operation that changes a session's options, for lua/lib/options.lua."""

import json

from forematch.store import state
from forematch.store.codes import OperationCode, OutcomeCode
from forematch.store.operations import Operation
from forematch.store.outcomes import RETRY, NoSpeed, Retry
from forematch.store.reader import Json
from forematch.store.records import NUMBER, long_sized, sized, speed_of
from forematch.store.rides.state import pack_rules
from forematch.store.state import Config, Ledger


def _decode(session_id: str, answer: bytes) -> Retry | NoSpeed | None:
    if answer[0] == OutcomeCode.RETRY:
        return RETRY
    return NoSpeed() if answer[0] == OutcomeCode.NO_SPEED else None


def change(
    token: str, ledger: Ledger, config: Config, description: Json, *, has_new_rules: bool
) -> Operation[Retry | NoSpeed | None]:
    """Puts a config and a description in place of those that were read with this token and ledger.

    It comes back as `Retry` if they have changed since, and as `NoSpeed` if open rides would lose their ETAs.
    """
    has_speed = speed_of(config.speed, ledger.form) > 0
    parts = (
        OperationCode.CONFIGURE,
        sized(token.encode()),
        NUMBER.pack(ledger.revision),
        bytes([has_speed]),
        sized(state.pack(config)),
        long_sized(json.dumps(description).encode()),
        sized(pack_rules(description["rides"]) if has_new_rules else b""),
    )
    return Operation(b"".join(parts), _decode)
