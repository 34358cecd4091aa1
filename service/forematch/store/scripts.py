"""Makes a script of each command in lua/commands, with the modules in lua/lib that it requires.

Redis runs a script from its first line at every call, so each function, captured local and table of a module
is made anew, and that is much of what a small call costs. These keep it low, and the Lua plain:

- A module runs only once it is required. So what a plain request does not need is required where it is used.
- Constants are written in as their values: those in lua_constants.py, and a file's own `local NAME = value`
  where that is a number or a text.
- The library's busiest names, such as `struct.pack`, are looked up once in a call.
- A module's table starts with room for all that the module puts in it.
"""

import hashlib
import re
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from forematch.store.lua_constants import LUA_CONSTANTS

_TEXT = r"'(?:\\.|[^'\\\n])*'"
_NUMBER = r"-?[\d.]+(?:e-?\d+)?"
_COMMENT = r"--.*"
_REQUIRE = re.compile(r"require\('([\w/]+)'\)")
_OWN_CONSTANT = re.compile(rf"^local ([A-Z][A-Z\d_]*) = ({_NUMBER}|{_TEXT}) *(?:{_COMMENT})?$", re.MULTILINE)
_SHARED_CONSTANT = re.compile(r"[A-Z][A-Z_]+\.\w+")
# A comment or a text is one token, so that a name inside it is left alone.
_TOKEN = re.compile(rf"{_COMMENT}|{_TEXT}|\w+(?:\.\w+)*")

_BUSIEST_NAMES = ("redis.call", "struct.pack", "struct.unpack", "string.sub", "math.floor", "math.huge")
_LOCAL_NAMES = {name: "_" + name.replace(".", "_") for name in _BUSIEST_NAMES}

# Redis has no `require`. This one takes a module's number. The modules are branches of one function, since a
# function for each would be made in every call, whether it ran or not.
_SCRIPT = """{header}
local KEYS, unpack = KEYS, unpack
local {local_names} = {busiest_names}
local modules = {{ {none_loaded} }}
local require
local function run_module(number)
{branches}end
function require(number)
  local module = modules[number]
  if not module then
    module = run_module(number)
    modules[number] = module
  end
  return module
end
{command}"""


class Script(NamedTuple):
    """A whole Lua script, and the digest by which Redis knows it."""

    source: bytes
    sha: bytes


def _read(folder: str, name: str) -> str:
    return (files("forematch.store") / "lua" / folder / f"{name}.lua").read_text(encoding="utf-8")


def _modules_required_by(source: str) -> dict[str, str]:
    """By name, the source of each module that is required, directly or not."""
    modules: dict[str, str] = {}
    wanted = _REQUIRE.findall(source)
    while wanted:
        name = wanted.pop()
        if name not in modules:
            modules[name] = _read("lib", name)
            wanted += _REQUIRE.findall(modules[name])
    return modules


def _shared_value(name: str) -> str:
    group, member = name.split(".")
    if member not in LUA_CONSTANTS.get(group, {}):
        raise LookupError(f"The Lua names {name}, which is not in store/lua_constants.py.")
    return LUA_CONSTANTS[group][member]


def _resolve_names(source: str, module_numbers: dict[str, int]) -> str:
    """One file's source, with its constants, its busiest names and the modules that it requires resolved."""
    own_constants = dict(_OWN_CONSTANT.findall(source))

    def resolve(token: re.Match[str]) -> str:
        name = token[0]
        if name in own_constants:
            return f"({own_constants[name]})"
        if _SHARED_CONSTANT.fullmatch(name):
            return f"({_shared_value(name)})"
        return _LOCAL_NAMES.get(name, name)

    resolved = _TOKEN.sub(resolve, _OWN_CONSTANT.sub("", source))
    return _REQUIRE.sub(lambda call: f"require({module_numbers[call[1]]})", resolved)


def _with_room(path: str, source: str) -> str:
    """A module whose table will not have to grow, which would cost more than all that is put in it."""
    _, _, name = path.rpartition("/")
    members = re.findall(rf"^(?:function )?{name}\.(\w+)", source, re.MULTILINE)
    room = "".join(f"{member} = nil, " for member in members)
    return source.replace(f"local {name} = {{}}\n", f"local {name} = {{ {room}}}\n", 1)


def _branches(sources: list[str], first_number: int) -> str:
    """Lua that finds the source with a `number` by halving, and runs it."""
    if len(sources) <= 1:
        return "".join(sources)
    half = len(sources) // 2
    lower = _branches(sources[:half], first_number)
    upper = _branches(sources[half:], first_number + half)
    return f"if number < {first_number + half} then\n{lower}else\n{upper}end\n"


def bundle(command: str) -> Script:
    """Make a script of a command's source, whose first line is its `#!lua` header."""
    header, body = command.split("\n", 1)
    modules = _modules_required_by(body)
    numbers = {name: number for number, name in enumerate(modules, start=1)}
    sources = [_resolve_names(_with_room(name, source), numbers) for name, source in modules.items()]
    source = _SCRIPT.format(
        header=header,
        local_names=", ".join(_LOCAL_NAMES.values()),
        busiest_names=", ".join(_LOCAL_NAMES),
        none_loaded="false, " * len(modules),
        branches=_branches(sources, first_number=1),
        command=_resolve_names(body, numbers),
    ).encode()
    return Script(source, hashlib.sha1(source, usedforsecurity=False).hexdigest().encode())


@cache
def script(name: str) -> Script:
    """The script of the command with this name."""
    return bundle(_read("commands", name))
