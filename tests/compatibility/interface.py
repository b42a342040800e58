"""The public interface of whichever jaxdfm is imported, as plain data."""

import dataclasses
import enum
import importlib
import inspect
import pkgutil

import typer

import jaxdfm
from jaxdfm import cli
from jaxdfm.analysis._result import Result

REQUIRED = "<required>"


def describe():
    """Names by module, the members of results by class, and the arguments of commands."""
    modules = ["jaxdfm", "jaxdfm.simulation.studies", "jaxdfm.simulation.sweep"]
    for package in ("jaxdfm.core", "jaxdfm.simulation.designs"):
        found = pkgutil.iter_modules(importlib.import_module(package).__path__)
        modules += [f"{package}.{item.name}" for item in found if not item.name.startswith("_")]
    names = {}
    for module in map(importlib.import_module, modules):
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", [name for name in own if not name.startswith("_")]):
            names[f"{module.__name__}.{name}"] = _thing(getattr(module, name))
    importlib.import_module("jaxdfm.simulation.studies._study")
    results = {kind.__name__: _members(kind) for kind in subclasses(Result) if kind.__name__[0] != "_"}
    commands = typer.main.get_command(cli._app)
    flags = {name: _flags(command) for name, command in {"": commands, **commands.commands}.items()}
    studies = dict.fromkeys(jaxdfm.simulation.studies.available())
    return {"names": names, "results": results, "commands": flags, "studies": studies}


def _thing(value):
    if not isinstance(value, type):
        return {"parameters": _parameters(value)} if callable(value) else {"value": _shown(value)}
    if issubclass(value, enum.Enum):
        return {"codes": {item.name: item.value for item in value}}
    if issubclass(value, BaseException):
        return {"bases": dict.fromkeys(base.__name__ for base in value.__mro__)}
    if issubclass(value, Result):
        return {}
    # The parameters of a NamedTuple are its fields.
    return {"parameters": _parameters(value), "members": _members(value)}


def _members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    members = {}
    for name in sorted({*dir(kind), *fields} - {*dir(tuple)}):
        if not name.startswith("_"):
            value = getattr(kind, name, None)
            members[name] = {"parameters": _parameters(value)[1:]} if inspect.isfunction(value) else {}
    return members


def _parameters(function):
    """[name, kind, default] for each."""
    return [
        [each.name, each.kind.name, REQUIRED if each.default is each.empty else _shown(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _shown(value):
    if isinstance(value, dict):
        return {str(name): _shown(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [_shown(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else f"<{type(value).__name__}>"


def _flags(command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    return {
        "parameters": [["", "POSITIONAL_ONLY", REQUIRED if each.required else None] for each in arguments],
        "flags": {
            flag: {"switch": each.is_flag, "repeatable": each.multiple, "default": _shown(each.default)}
            for each in command.params
            if each not in arguments
            for flag in [*each.opts, *each.secondary_opts]
        },
    }


def subclasses(kind):
    return [found for child in kind.__subclasses__() for found in [child, *subclasses(child)]]
