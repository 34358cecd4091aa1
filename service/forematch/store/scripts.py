"""Joins each command in lua/commands with the modules in lua/lib that it requires."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import NamedTuple

_REQUIRE = re.compile(r"require\('(\w+)'\)")

# Redis has no `require`. This one runs a module when it is first needed, once in each call. That costs
# tens of microseconds, so what a plain request does not need is required where it is used.
_LOADER = """local loaders
local modules = {modules}
local function require(name)
  local module = modules[name]
  if not module then
    module = loaders[name]()
    modules[name] = module
  end
  return module
end
loaders = {{
{loaders}}}
"""


class Script(NamedTuple):
    source: bytes
    sha: bytes


def _read(folder: str, name: str) -> str:
    return (files("forematch.store") / "lua" / folder / f"{name}.lua").read_text(encoding="utf-8")


def _room_for(names: Iterable[str]) -> str:
    """An empty table that will not have to grow, which would cost more than all that is put in it."""
    return "{ " + "".join(f"{name} = nil, " for name in names) + "}"


def _loader(name: str, text: str) -> str:
    exports = re.findall(rf"^function {name}\.(\w+)", text, re.MULTILINE)
    text = text.replace(f"local {name} = {{}}\n", f"local {name} = {_room_for(exports)}\n", 1)
    return f"{name} = function()\n{text}end,\n"


def bundle(command: str) -> Script:
    """Make a script of a command's source, whose first line is its `#!lua` header."""
    header, body = command.split("\n", 1)
    modules: dict[str, str] = {}
    wanted = _REQUIRE.findall(body)
    while wanted:
        if (name := wanted.pop()) not in modules:
            modules[name] = _read("lib", name)
            wanted += _REQUIRE.findall(modules[name])
    loaders = "".join(_loader(name, text) for name, text in sorted(modules.items()))
    source = f"{header}\n{_LOADER.format(modules=_room_for(sorted(modules)), loaders=loaders)}{body}".encode()
    return Script(source, hashlib.sha1(source, usedforsecurity=False).hexdigest().encode())


@cache
def script(name: str) -> Script:
    return bundle(_read("commands", name))
