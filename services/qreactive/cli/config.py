"""Options from a TOML file. A flag comes first, then the environment, then the file."""

import re
from inspect import signature
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import typer
from typer.core import TyperOption

from qreactive.cli.options import option
from qreactive.messages.errors import InputError

_KINDS = {
    int: ("a whole number", (int,)),
    float: ("a number", (int, float)),
    bool: ("true or false", (bool,)),
}


def _apply(context: typer.Context, path: Path | None) -> None:
    if path is None or context.resilient_parsing:
        return
    text, table = _read(path)
    root: Any = context.find_root().command
    commands = {name: _options(command) for name, command in root.commands.items()}
    ours, chosen = _options(context.command), {}
    own_section = context.find_root().invoked_subcommand
    every_option = {name for options in commands.values() for name in options}
    sections = {  # `model` is both a command and an option
        key: value
        for key, value in table.items()
        if key in commands and (isinstance(value, dict) or key not in every_option)
    }
    shared = {key: value for key, value in table.items() if key not in sections}
    for section, entries in {"": shared, **sections}.items():
        if not isinstance(entries, dict):
            raise InputError(
                f"{section} is a command, so write [{section}]", path, _line(text, "", section)
            )
        for key, value in entries.items():
            name, line = key.replace("_", "-"), _line(text, section, key)
            if name not in (known := commands[section] if section else every_option):
                raise InputError(_unknown(key, section, [*known, *commands]), path, line)
            if name in ours and section in ("", own_section):
                try:
                    chosen[ours[name].name] = _value(context, ours[name], value)
                except TypeError as error:
                    raise InputError(f"{key}: {error}", path, line) from None
    context.default_map = chosen


Config = Annotated[
    Path | None,
    option("config", "Take options from this TOML file.", is_eager=True, callback=_apply),
]


def _read(path: Path) -> tuple[str, dict[str, Any]]:
    import tomllib

    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        text = "\n".join(text.splitlines())
        return text, tomllib.loads(text)
    except OSError as error:
        raise InputError(error.strerror or "cannot be read", path) from None
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"this is no TOML: {error}", path) from None


def _options(command: Any) -> dict[str, Any]:  # noqa: ANN401
    """Of a group, those of all its commands."""
    members = getattr(command, "commands", {"": command}).values()
    params = (each for member in members for each in member.params)
    flags = {flag: each for each in params for flag in each.opts if flag.startswith("--")}
    return {flag[2:]: each for flag, each in flags.items() if flag != "--config"}


def _value(context: typer.Context, parameter: TyperOption, value: object) -> object:
    """As the words that the flag would take."""
    if isinstance(value, dict):
        if parameter.name not in ("columns", "start", "sweep"):
            raise TypeError("expected a value, not a table")
        value = [f"{key}={_listed(inner)}" for key, inner in value.items()]
    words = [str(item) for item in (value if isinstance(value, list) else [value])]
    if parameter.multiple:
        return words
    assert context.command.callback
    hint = signature(context.command.callback).parameters[parameter.name].annotation
    hint = get_args(hint)[0] if get_origin(hint) is Annotated else hint
    for kind, (name, allowed) in _KINDS.items():
        if kind in (hint, *get_args(hint)) and type(value) not in allowed:
            raise TypeError(f"{value!r:.50} is not {name}")
    return ",".join(words)


def _listed(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _unknown(key: str, section: str, known: list[str]) -> str:
    from difflib import get_close_matches

    nearest = get_close_matches(key.replace("_", "-"), known, 1)
    hint = f"; did you mean {nearest[0]}?" if nearest else "; the keys are the flags, without --"
    return f"{section or 'qreactive'} has no option {key!r}{hint}"


def _line(text: str, section: str, key: str) -> int | None:
    header = re.search(rf"^\s*\[\s*{section}\s*\]", text, re.MULTILINE) if section else None
    pattern = re.compile(rf"""^[ \t]*[\["']?{re.escape(key)}["']?\s*[=\].]""", re.MULTILINE)
    found = pattern.search(text, header.end() if header else 0)
    return text.count("\n", 0, found.start()) + 1 if found else None
