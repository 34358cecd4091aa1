"""Abbreviations for the two ends of a trip, such as the o and d of o_lat and d_lat."""

from collections.abc import Sequence

from forematch.files import names

_ABBREVIATIONS = {
    "pickup": names.vocabulary(
        "o or ori org orgn orign origine src source s st strt beg dep dept dpt f fr frm p pk pkp pup pick"
    ),
    "dropoff": names.vocabulary(
        "d de des dst dstn destn destin dsn tgt target t e a arr arv dp drp dof doff"
    ),
}
_ANY_END = names.PICKUP.union(names.DROPOFF, *_ABBREVIATIONS.values())
_AXES = names.vocabulary("x y z")


def trip_ends(columns: Sequence[str]) -> dict[str, str | None]:
    """For each of a file's positions, or each of its times, its end: "pickup", "dropoff" or neither.

    Alone, "org" or "d" may mean anything. So an abbreviation counts only where no column spells its end out,
    and where the other end has a column whose name is otherwise the same.
    """
    spelled_out = {name: names.role(name) for name in columns}
    possible = {name: spelled_out[name] or _abbreviated_end(name) for name in columns}

    def has_counterpart(name: str) -> bool:
        others = [other for other in columns if possible[other] != possible[name]]
        if possible[name] == "pickup":  # A plain "lat" may be a trip's start, but is never its end.
            others = [other for other in others if possible[other] == "dropoff"]
        return _subject(name) in map(_subject, others)

    ends = dict(spelled_out)
    for name, end in possible.items():
        if end and end not in spelled_out.values() and has_counterpart(name):
            ends[name] = end
    return ends


def _abbreviated_end(name: str) -> str | None:
    ends = [end for end, known in _ABBREVIATIONS.items() if known.intersection(names.words(name))]
    return ends[0] if len(ends) == 1 else None


def _subject(name: str) -> set[str]:
    """What a name says besides its end, and that it is a position or a time: "hub" in "src_hub_lat"."""
    return set(names.qualifier(name)) - _ANY_END - _AXES - names.TIME
