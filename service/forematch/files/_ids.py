"""Which columns could hold ids, and a cell as one."""

from typing import Any

from forematch.files import names
from forematch.files.table import Table

_OWNERS = names.vocabulary("server request driver vehicle bike scooter taxi cab car courier trip ride order")
_LABELS = names.vocabulary("name nom nombre nome naam code ref reference key label number no nr plate")
# Ids of something that points share. In a short file they may differ by chance.
_SHARED = names.vocabulary("type vendor zone location plan session rate ratecode category region city home")
# GTFS-realtime describes each vehicle under vehicle.vehicle. The plain id is only that of the feed's entry.
_FEED_IDS = {"vehiclevehicleid": -3, "vehiclevehiclelabel": -2, "vehiclevehiclelicenseplate": -1}


def id_rank(name: str) -> int | None:
    """How surely a name means the row's own id: the lower, the surer."""
    if (own := _FEED_IDS.get(names.squash(name))) is not None:
        return own
    words = set(names.words(name))
    if words and words <= names.ID:
        return 0 if words == {"id"} else 1
    if words & _SHARED or (names.role(name) and words != {"stop", "id"}):
        return None
    if words & names.ID:
        return 1 if words & _OWNERS else 2
    return 3 if words and words <= _OWNERS | _LABELS | {"station"} else None


def id_text(value: Any, table: Table) -> str:
    """A cell as an id or a tag, which is empty if the cell holds neither text nor a number."""
    if isinstance(value, str):
        if table.delimiter is None:
            return value
        value = value.strip()
        return str(value[2:-1] if value.startswith('="') and value.endswith('"') else value)
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if type(value) in (int, float) else ""


def may_have_gaps(name: str) -> bool:
    """Whether a column is so surely the ids that it is used even where some rows lack one."""
    return id_rank(name) in (0, _FEED_IDS["vehiclevehicleid"])
