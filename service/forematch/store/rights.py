"""Whether the Redis user may run Forematch's scripts to their end.

Redis checks each command only when a script reaches it, and does not undo the earlier ones.
"""

import inspect
import re
from functools import cache
from importlib.resources import files

from redis.exceptions import NoScriptError

from forematch.problems import Problem
from forematch.store import loader, reader
from forematch.store.database import Database
from forematch.store.keys import DIRECTORY_KEYS
from forematch.store.rides import reading
from forematch.store.scripts import script

_QUOTED_WORD = re.compile(r"""['"]([A-Z]{3,})['"]""")


@cache
def command_words() -> list[str]:
    """Every command in the scripts, or passed to them. The probe passes over options such as LIMIT."""
    folders = [files("forematch.store") / "lua" / name for name in ("commands", "lib", "lib/rides")]
    sources = [
        file.read_text("utf-8") for each in folders for file in each.iterdir() if file.name.endswith(".lua")
    ]
    sources += map(inspect.getsource, (loader, reader, reading))
    return sorted({word for source in sources for word in _QUOTED_WORD.findall(source)})


async def find_lacking(database: Database) -> list[str]:
    """Says what the user is denied. If that is scripting itself, Redis's refusal is raised as a Problem."""
    key = DIRECTORY_KEYS[0]
    probe = script("probe")
    replies = await database.ask_primaries("EVAL", probe.source, 0, key, *command_words())
    try:  # EVALSHA is a right of its own.
        await database.ask_primaries("EVALSHA", probe.sha, 0, key)
    except Problem as problem:
        if not isinstance(problem.__cause__, NoScriptError):
            raise
    denied = sorted({name.decode() for reply in replies for name in reply})
    return [f"The Redis user may not run {', '.join(denied)} on the keys forematch:*."] if denied else []
