"""Writes docs/reference.md from the code: `python -m tests.reference`."""

import argparse
import json
import types
from pathlib import Path
from typing import Annotated, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from aliquot import cli
from aliquot.config.settings import Settings
from aliquot.protocols.mqtt.requests import CODES, StartRequest

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
INTRODUCTION = """# Reference

`make docs` generates this page from the code. It lists the [config keys](#config-keys), the
[keys of `start`](#keys-of-start), the [error codes](#error-codes) and the [commands](#commands).
A key's default follows it, and required keys are bold.
"""


def one_line(text):
    return " ".join((text or "").split())


def parts_of(annotation):
    """The annotation's own types, without `Annotated`, unions and containers."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return parts_of(arguments[0])
    if origin in (Union, types.UnionType, tuple, list, dict):
        return [part for argument in arguments for part in parts_of(argument)]
    return [annotation]


def key_line(name, field):
    default = None if field.is_required() or field.default_factory else field.default
    shown = default not in (None, ()) and not isinstance(default, BaseModel)
    key = f"`{name}={json.dumps(default, separators=(',', ':'), default=str)}`" if shown else f"`{name}`"
    text = one_line(field.description)
    choices = [
        value
        for part in parts_of(field.annotation)
        if get_origin(part) is Literal
        for value in get_args(part)
    ]
    if len(choices) > 1 and not all(str(choice) in text for choice in choices):
        text = f"{text} ({', '.join(f'`{choice}`' for choice in choices)})".strip()
    return f"**{key}**" if field.is_required() else key, text


def tables(model, path, seen):
    """A list of the model's keys, then one for each model inside it. Each model is listed once."""
    described, bare, inner = [], [], []
    for name, field in model.model_fields.items():
        name, parts = field.alias or name, parts_of(field.annotation)
        key, text = key_line(name, field)
        nested = [part for part in parts if isinstance(part, type) and issubclass(part, BaseModel)]
        suffix = ".<id>" if get_origin(field.annotation) is dict else ""
        if nested and nested[0] not in seen:
            seen[nested[0]] = f"{path}.{name}{suffix}".lstrip(".")
            inner.append((nested[0], text))
        elif nested:
            described.append(f"- {key}: {text or f'As `{seen[nested[0]]}`.'}")
        elif text:
            described.append(f"- {key}: {text}")
        else:
            bare.append(key)
    yield "\n".join([*([f"- {', '.join(bare)}"] if bare else []), *described])
    for nested, text in inner:
        yield f"**`{seen[nested]}`** {text}".strip()
        yield from tables(nested, seen[nested], seen)


def flags(name, parser, seen):
    """A command's arguments. A flag that an earlier command has with the same help is only named."""
    own, shared, positional, inner = [], [], [], []
    for action in parser._actions:  # noqa: SLF001 (argparse has no public list of them)
        if isinstance(action.choices, dict) and not action.option_strings:
            inner += action.choices.items()
        elif not action.option_strings:
            positional.append(action.metavar or action.dest.upper())
        elif action.dest != "help" and action.help != argparse.SUPPRESS:
            flag, text = f"`{action.option_strings[-1]}`", one_line((action.help or "") % vars(action))
            if action.choices and not all(str(choice) in text for choice in action.choices):
                text = f"{text} ({', '.join(map(str, action.choices))})".strip()
            (shared if (flag, text) in seen or not text else own).append((flag, text))
            seen.add((flag, text))
    lines = [f"- {flag}: {text}" for flag, text in own]
    if shared:
        lines.append(f"- {', '.join(flag for flag, _ in shared)}")
    yield f"**`{' '.join([name, *positional])}`** {one_line(parser.description)}".strip()
    yield "\n".join(lines)
    for word, child in inner:
        yield from flags(f"{name} {word}", child, seen)


def commands():
    seen = set()
    for name in cli.COMMANDS:
        yield from flags(f"aliquot {name}", cli.command_parser(name), seen)


def page():
    blocks = [
        INTRODUCTION.strip(),
        "## Config keys",
        *tables(Settings, "", {}),
        "## Keys of `start`",
        *tables(StartRequest, "", {}),
        "## Error codes",
        "\n".join(f"- `{code}`: {meaning}" for code, meaning in CODES.items()),
        "## Commands",
        "A flag with no text is explained under an earlier command.",
        *commands(),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
