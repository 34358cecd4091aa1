"""Lists the public names of the `forematch` that Python finds. Run as a script, it prints them as JSON.

A name is "module:function", "module:CONSTANT", "module:Class" or "module:Class.member". Whatever can be
called is followed by its parameters, as in "files.times:midnight(day, order)".
"""

import ast
import inspect
import json
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

import forematch

PUBLIC_PACKAGES = ("client", "files", "matching", "simulation", "cli.trials", "settings", "problems")

FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
PLUMBING = ("__init__", "__new__", "__post_init__", "__repr__", "__str__", "__reduce__", "__getattr__")


class Default:
    """Stands for any default value, since only having one is promised."""

    def __repr__(self):
        return "..."


def public_modules():
    """Every module of the public packages, unless a part of its name starts with an underscore."""
    root = Path(forematch.__file__).parent
    for path in sorted(root.rglob("*.py")):
        parts = [part for part in path.relative_to(root).with_suffix("").parts if part != "__init__"]
        name = ".".join(parts)
        inside = any(f"{name}.".startswith(f"{package}.") for package in PUBLIC_PACKAGES)
        if inside and not any(part.startswith("_") for part in parts):
            yield name


def public_names():
    """What each public module defines or lists in `__all__`. What it merely imports is not its own."""
    for module_name in public_modules():
        module = import_module(f"forematch.{module_name}")
        yield f"{module_name}:"
        names = [*bound_names(syntax(module).body), *getattr(module, "__all__", ())]
        for name in dict.fromkeys(names):
            if name.startswith("_") or not hasattr(module, name):
                continue
            value = getattr(module, name)
            if is_our_class(value) and is_reexported(value, module):
                yield f"{module_name}:{name}"
                continue
            yield f"{module_name}:{name}{parameters(value)}"
            for member in members(value) if is_our_class(value) else ():
                yield f"{module_name}:{name}.{member}{member_parameters(value, member)}"


def current_parameters(name):
    """The parameters of a listed name today: "" if it takes none, as a constant, and None if it is gone."""
    module_name, _, path = name.partition(":")
    attribute, _, member = path.partition(".")
    try:
        module = import_module(f"forematch.{module_name}")
        value = getattr(module, attribute) if attribute else module
    except (ModuleNotFoundError, AttributeError):
        return None
    if not member:
        return parameters(value)
    if hasattr(value, member) or (is_our_class(value) and member in members(value)):
        return member_parameters(value, member)
    return None


def is_our_class(value):
    return inspect.isclass(value) and value.__module__.startswith("forematch.")


def is_reexported(cls, module):
    """Whether a class is listed in full under the public module that defines it."""
    return cls.__module__ != module.__name__ and "._" not in cls.__module__


@cache
def syntax(module):
    return ast.parse(inspect.getsource(module))


def bound_names(statements):
    """The names that a module's or a class's own statements define."""
    for statement in statements:
        if isinstance(statement, (*FUNCTIONS, ast.ClassDef)):
            yield statement.name
        elif isinstance(statement, ast.If | ast.Try):
            yield from bound_names([*statement.body, *statement.orelse])
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
            nodes = (node for target in targets for node in ast.walk(target))
            yield from (node.id for node in nodes if isinstance(node, ast.Name) and is_stored(node))


def is_stored(node):
    return isinstance(node.ctx, ast.Store)


@cache
def members(cls):
    """A class's methods, fields and attributes, with those that it inherits from our other classes."""
    found = []
    for base in filter(is_our_class, reversed(cls.__mro__)):
        found += inspect.get_annotations(base)  # A TypedDict shows its inherited keys only here.
        for node in syntax(sys.modules[base.__module__]).body:
            if isinstance(node, ast.ClassDef) and node.name == base.__name__:
                found += [*bound_names(node.body), *instance_attributes(node)]
    return [name for name in dict.fromkeys(found) if is_public_member(cls, name)]


def instance_attributes(class_node):
    for node in ast.walk(class_node):
        if isinstance(node, ast.Attribute) and is_stored(node) and ast.unparse(node.value) == "self":
            yield node.attr


def is_public_member(cls, name):
    """Special methods such as `__enter__` count, since callers rely on them."""
    if name.startswith("__") and name.endswith("__"):
        return name not in PLUMBING and inspect.isfunction(getattr(cls, name, None))
    return not name.startswith("_")


def parameters(value):
    """Only of what we wrote ourselves: a type alias or a library's constructor has none."""
    if is_our_class(value):
        constructor = None if issubclass(value, dict) else signature(value)
        return written(constructor) if constructor else ""
    is_ours = inspect.isroutine(value) and (value.__module__ or "").startswith("forematch.")
    return written(signature(value)) if is_ours else ""


def member_parameters(cls, name):
    """A method's parameters, without `self`."""
    declared = inspect.getattr_static(cls, name, None)
    if isinstance(declared, staticmethod | classmethod):
        return written(signature(getattr(cls, name)))
    if inspect.isfunction(declared):
        return written(signature(declared.__get__(cls)))
    if is_our_class(type(declared)) and hasattr(declared, "__get__"):  # The client's calls.
        return written(signature(getattr(object.__new__(cls), name)))
    return ""


def signature(value):
    try:
        return inspect.signature(value)
    except ValueError:  # The constructor is one of Python's own, as an exception's is.
        return None


def written(signature):
    """Without types, and without private options such as those that pydantic adds to the settings."""
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else Default())
        for each in signature.parameters.values()
        if each.default is each.empty or not each.name.startswith("_")
    ]
    return str(inspect.Signature(bare))


if __name__ == "__main__":
    print(json.dumps(list(public_names())))
