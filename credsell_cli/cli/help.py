"""Help screens: plain text, options in groups, and examples that can be pasted.

Typer's own Rich screens take as long to load as the rest of the program.
"""

import inspect
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from credsell_cli.cli.options import INPUT, LARGE, OUTPUT
from credsell_cli.core.passwords import redacted

_EXAMPLE = "Example:"
_GENERAL = "General"
_LAST_GROUPS = (OUTPUT, INPUT, LARGE, _GENERAL)


@dataclass(frozen=True)
class Help:
    """A command's help. `groups` has the name and meaning of its arguments and options."""

    usage: str
    paragraphs: list[str]
    example: str
    groups: dict[str, list[tuple[str, str]]]


def describe(command: Any, context: Any) -> Help:
    prose, _, example = inspect.cleandoc(command.help or "").partition(_EXAMPLE)
    groups: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for name, below in getattr(command, "commands", {}).items():
        heading = below.rich_help_panel if isinstance(below.rich_help_panel, str) else "Kinds"
        groups[heading].append((name, below.help.partition("\n")[0]))
    positional = ["COMMAND"] if groups else []
    for parameter in command.get_params(context):
        if parameter.param_type_name == "argument":
            positional.append(parameter.metavar or parameter.name.upper())
            groups["Arguments"].append((positional[-1], parameter.help or ""))
        elif not parameter.hidden:
            heading = parameter.rich_help_panel or _GENERAL
            groups[heading].append((_spelling(parameter, context), _meaning(parameter)))

    def place(heading: str) -> int:
        return (
            _LAST_GROUPS.index(heading)
            if heading in _LAST_GROUPS
            else -1 - (heading == "Arguments")
        )

    return Help(
        usage=" ".join([context.command_path, *positional, "[OPTIONS]"]),
        paragraphs=[" ".join(text.split()) for text in prose.strip().split("\n\n")],
        example=inspect.cleandoc("\n" + example),
        groups={heading: groups[heading] for heading in sorted(groups, key=place)},
    )


def _spelling(option: Any, context: Any) -> str:
    flags = ", ".join(sorted([*option.opts, *option.secondary_opts], key=len))
    if option.is_flag:
        return flags
    kind = option.metavar or option.display_type(context).strip("<>[].").removeprefix("list[")
    return (
        f"{flags} {({'int': 'N', 'int range': 'N', 'float': 'X', 'str': 'TEXT'}).get(kind, kind)}"
    )


def _meaning(option: Any) -> str:
    if option.required:
        return f"{option.help} Required."
    if option.is_flag or option.default is None:
        return str(option.help)
    return f"{option.help} Default: {option.default}."


def _format(command: Any, context: Any, formatter: Any) -> None:
    found = describe(command, context)
    formatter.write(f"{typer.style('Usage:', bold=True)} {found.usage}\n")
    for paragraph in found.paragraphs:
        formatter.write_paragraph()
        formatter.write_text(paragraph)
    with formatter.section(typer.style("Example", bold=True)):
        formatter.write("".join(f"  {line}\n" for line in found.example.splitlines()))
    for heading, entries in found.groups.items():
        with formatter.section(typer.style(heading, bold=True)):
            formatter.write_dl([(name.ljust(22), text) for name, text in entries], col_max=22)


@contextmanager
def _hiding_passwords() -> Iterator[None]:
    """Typer's own errors quote the words that it could not place."""
    try:
        yield
    except Exception as error:
        if isinstance(message := getattr(error, "message", None), str):
            error.message = redacted(message)  # type: ignore[attr-defined]
        raise


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _format(self, ctx, formatter)


class Group(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        with _hiding_passwords():
            return super().invoke(ctx)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _format(self, ctx, formatter)
