"""All that a user's program can depend on, as one line for each fact."""

import dataclasses
import inspect
import json
import re
import typing

import httpx
import typer.main

import qreactive
from qreactive import studies
from qreactive.bus.exposure import Exposure
from qreactive.bus.metrics import Metrics
from qreactive.bus.topics import TOPICS
from qreactive.cli.app import app
from qreactive.dashboard.board import Board
from qreactive.dashboard.server import served
from qreactive.execution.environment import gym
from qreactive.execution.tactics import NOW
from tests.support import ROOT

REQUIRES = "requires"


def surface():
    parts = (_python(), _commands(), _routes(), _messages())
    return sorted({line for part in parts for line in part})


def breaks(released, current):
    """What has gone, and what a released caller would now have to give."""
    gone = [line for line in released if REQUIRES not in line and line not in current]
    demanded = [
        line
        for line in current
        if REQUIRES in line
        and line not in released
        and line.partition(f" {REQUIRES} ")[0] in released
    ]
    return gone + demanded


def _python():
    for module in (qreactive, studies):
        for name in module.__all__:
            yield from _named(f"python {module.__name__}.{name}", getattr(module, name))
    yield from (f"python now.{name}" for name in NOW.names)


def _named(path, thing):
    yield path
    if inspect.isclass(thing):
        if not issubclass(thing, Exception):
            yield from _arguments(path, thing)
        yield from _members(path, thing)
    elif callable(thing):
        yield from _arguments(path, thing)
        hints = typing.get_type_hints(thing, localns=vars(gym))  # it is imported only when needed
        yield from _results(f"{path}()", hints.get("return"))


def _arguments(path, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name != "self":
            yield f"{path} takes {argument.name}"
            if argument.kind == argument.POSITIONAL_OR_KEYWORD:
                yield f"{path} takes {argument.name} in place {place}"
            if argument.default is argument.empty:
                yield f"{path} {REQUIRES} {argument.name}"


def _members(path, kind):
    """Results are named by how they are reached, since their classes are free to move."""
    if dataclasses.is_dataclass(kind) or hasattr(kind, "__struct_fields__"):
        for name, hint in typing.get_type_hints(kind).items():
            if not name.startswith("_"):
                yield f"{path}.{name}"
                yield from _results(f"{path}.{name}", hint)
    for name, member in vars(kind).items():
        if not name.startswith("_") and inspect.isfunction(member):
            yield from _named(f"{path}.{name}", member)
        elif not name.startswith("_") and isinstance(member, property):
            yield f"{path}.{name}"


def _results(path, hint):
    for inner in typing.get_args(hint):
        yield from _results(path, inner)
    ours = inspect.isclass(hint) and hint.__module__.startswith("qreactive")
    if ours and path.count(".") < 8:
        yield from _members(path, hint)


def _commands():
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        yield (path := f"command qreactive {name}".strip())
        for option in command.params:
            for spelling in (*option.opts, *option.secondary_opts, option.envvar):
                if spelling:
                    yield f"{path} takes {spelling}"
            if option.required:
                yield f"{path} {REQUIRES} {option.opts[0]}"


def _routes():
    with served(Board(), Exposure(), 0) as address:
        description = httpx.get(f"{address}/openapi.json", trust_env=False).json()
        for page in ("/", "/docs", "/openapi.json"):
            if httpx.get(address + page, trust_env=False).is_success:
                yield f"route get {page}"
    for route, methods in description["paths"].items():
        for method, about in methods.items():
            yield (path := f"route {method} {route}")
            for parameter in about.get("parameters", ()):
                yield f"{path} takes {parameter['name']}"
                if parameter["required"]:
                    yield f"{path} {REQUIRES} {parameter['name']}"
            yield from _properties(f"{path} gives ", about["responses"]["200"], description)


def _messages():
    yield from (f"topic {topic.name}" for topic in TOPICS)
    yield from (f"metric {family.name}" for family in Metrics("any").registry.collect())
    for file in (ROOT / "schemas").glob("*.schema.json"):
        schema, path = json.loads(file.read_text()), f"message {file.name.partition('.')[0]}"
        yield path
        yield from _properties(f"{path} has ", schema, schema)
        if file.name.startswith(("books", "orders")):  # users send these
            top = _followed(schema["$ref"], schema) if "$ref" in schema else schema
            yield from (f"{path} {REQUIRES} {name}" for name in top["required"])
    for file in (ROOT / "schemas").glob("*.arrow.json"):
        for column in re.findall(r'"name": "(\w+)"', file.read_text()):
            yield f"message {file.name.partition('.')[0]} has {column}"


def _properties(path, schema, document):
    if isinstance(schema, list):
        for inner in schema:
            yield from _properties(path, inner, document)
    elif isinstance(schema, dict):
        for key, inner in schema.items():
            if key == "$ref":
                yield from _properties(path, _followed(inner, document), document)
            elif key == "properties":
                for name, about in inner.items():
                    yield path + name
                    yield from _properties(f"{path}{name}.", about, document)
            elif key == "enum":
                yield from (f"{path.rstrip('.')}={value}" for value in inner)
            elif key != "$defs":
                yield from _properties(path, inner, document)


def _followed(reference, document):
    for key in reference.split("/")[1:]:
        document = document[key]
    return document
