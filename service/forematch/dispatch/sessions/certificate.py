"""A session's certificate: its bound, and which of the paper's assumptions it does not meet."""

from forematch.matching.frame import Frame
from forematch.matching.guarantee import is_wide
from forematch.matching.tree import default_height, walk_of
from forematch.store.reader import Json, Snapshot


def certificate(snapshot: Snapshot) -> Json | None:
    """None until the session is ready, and under `greedy`, which has no bound."""
    options = snapshot.description
    ledger = snapshot.ledger
    if not ledger:
        return None
    space = ledger.space
    walk = walk_of(options["policy"], space.dimension)
    if not walk:
        return None

    from_creation = options["certificate"]
    stand_ins = options["expected_requests"]
    is_unmet = {
        "spare_servers": options["servers"] > stand_ins,
        "no_samples": not options["samples"],
        "repeated_samples": 0 < options["samples"] < stand_ins,
        "inexact_reduction": not from_creation["reduction_exact"],
        "custom_tree": options["height"] != default_height(walk, stand_ins, space.dimension),
        "outside_box": snapshot.outside,
        "wide_area": snapshot.frame and is_wide(space, Frame.from_bytes(snapshot.frame)),
        "fleet_changed": ledger.fleet_events,
        "filters_used": ledger.filtered,
    }
    return {
        "bound": ledger.bound,
        "credited": ledger.credited,
        "allowance": 0.0,  # Sessions in older formats may have stored none.
        **from_creation,
        "caveats": [name for name, applies in is_unmet.items() if applies],
    }
