"""Print docs/reference.md, from the same text as the help screens."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import typer

from credsell_cli.app import build_app
from credsell_cli.cli.help import Help, describe

_OPENING = """\
# Command reference

Generated from the program's help by `make reference`. Examples run from the checkout's top
folder. Exit statuses and `--json` are described in [Cron and CI](automation.md).
"""
_SHARED_BY = 3


def all_help() -> dict[str, Help]:
    """The help of the program and of every command, by the words that call it."""

    def walk(name: str, command: Any, parent: Any) -> Iterator[tuple[str, Help]]:
        context = typer.Context(command, parent, name)
        yield context.command_path, describe(command, context)
        for word, below in getattr(command, "commands", {}).items():
            yield from walk(word, below, context)

    return dict(walk("credsell", typer.main.get_command(build_app()), None))


def reference() -> str:
    """Each command in turn. A group of options that several have in common is given once."""
    helps = all_help()
    uses = Counter((k, tuple(v)) for each in helps.values() for k, v in each.groups.items())
    shared = {heading: entries for (heading, entries), n in uses.items() if n >= _SHARED_BY}
    parts = [_OPENING]
    for name, found in helps.items():
        own = {k: v for k, v in found.groups.items() if shared.get(k) != tuple(v)}
        parts += [f"## {name}\n", f"`{found.usage}`\n", *(f"{text}\n" for text in found.paragraphs)]
        parts.append(f"```text\n{found.example}\n```\n")
        parts += [_table(heading, entries) for heading, entries in own.items()]
        if common := [
            f"[{k}](#{k.lower().replace(' ', '-')})" for k in found.groups if k not in own
        ]:
            parts.append(f"Shared options: {', '.join(common)}.\n")
    parts.append("## Shared options\n")
    parts += [
        f"### {heading}\n\n{_table('Option', entries)}" for heading, entries in shared.items()
    ]
    return "\n".join(parts)


def _table(heading: str, entries: Iterable[tuple[str, str]]) -> str:
    rows = [(heading, "Meaning"), ("---", "---"), *((f"`{name}`", text) for name, text in entries)]
    return "".join(
        "| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n" for row in rows
    )


if __name__ == "__main__":
    print(reference(), end="")
