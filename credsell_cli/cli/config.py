"""`--config`: a TOML file of defaults for the options of all commands, and of each.

drop-invalid = true          # for every command that has the option
[column]                     # likewise
customer_id = "PolicyNum"
[score-crosssell]            # for one command
target = ["motor"]
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import typer

from credsell_cli.cli.shared_keys import shared_default
from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.tables.roles import (
    COMMAND_ROLES,
    KNOWN_ROLES,
    check_mapping,
    misspelt,
    suggestion,
)

RIVALS = ({"folds", "holdout"},)
"""Options that exclude each other: a flag for one also overrides the file's value of another."""
CUMULATIVE = ("exclude",)
"""Options whose values at the file's top, under a heading and in flags all hold together."""

_COLUMN_KEYS = ("column", "columns")
_MAX_BYTES = 1 << 20
_DEEP_KEY = re.compile(r"(?:\.[^.\n=,#]+){100}")  # The parser takes minutes over the deepest.
_MOST_HEADING_PARTS = 3


@dataclass(frozen=True)
class Config:
    """What a file says. `shared_columns` are for all commands, and `columns` for this one.

    `settings` has, for every command, the other values that reach it. `sections` are the headings.
    """

    shared_columns: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    sections: frozenset[str] = frozenset()


def apply_config(context: typer.Context, path: str | None) -> str | None:
    """Make the file's values the defaults of the command that is being parsed."""
    if path is None or context.resilient_parsing:
        return path
    name = command_name(context)
    commands = command_options(context)
    shared, sections = _split(path, load_toml(path), commands)
    options = _options(context.command)
    for other, section in sections.items():
        _check_section(path, other, section, commands[other])
    _check_shared(path, shared, commands)

    def offered(command: str) -> Iterator[tuple[str, Any, Callable[[], Any] | None]]:
        """The values for a command's options, each with what stands in if it does not apply."""
        own = dict(sections.get(command, {}))
        for key in own.keys() & shared.keys() & set(CUMULATIVE):
            own[key] = _together(shared[key], own[key])
        overridden = {key for rivals in RIVALS if rivals & own.keys() for key in rivals}
        for key, value in ({k: v for k, v in shared.items() if k not in overridden} | own).items():
            if key in commands[command] and key != "column":
                namesakes = {other: its[key] for other, its in commands.items() if key in its}
                yield (
                    key,
                    value,
                    None if key in own else shared_default(path, key, value, command, namesakes),
                )

    context.default_map = {
        options[key].name: instead or _default(path, key, value, options[key], context)
        for key, value, instead in offered(name)
    }
    context.meta[__name__] = Config(
        shared.get("column", {}),
        sections.get(name, {}).get("column", {}),
        {each: {k: v for k, v, instead in offered(each) if instead is None} for each in commands},
        frozenset(sections),
    )
    return path


def command_options(context: typer.Context) -> dict[str, dict[str, Any]]:
    """Every command's options, by its heading and their long names."""
    return _all_options(context.obj)


def applied_config(context: typer.Context) -> Config:
    """The run's `--config`, if it had one."""
    return context.meta.get(__name__, Config())


def overruled(context: Any) -> list[str]:
    """The options that have their value from the file and a rival on the command line."""

    def given_by(source: str, names: set[str]) -> list[str]:
        return [n for n in names if getattr(context.get_parameter_source(n), "name", "") == source]

    return [
        name
        for rivals in RIVALS
        if given_by("COMMANDLINE", rivals)
        for name in given_by("DEFAULT_MAP", rivals)
    ]


def accumulated(context: Any, values: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The cumulative options, each with the file's values and then those of any flags."""
    from_file = context.default_map or {}
    return {
        name: _together(from_file[name], values[name] or [])
        for name in CUMULATIVE
        if isinstance(from_file.get(name), list)
    }


def _together(*values: Any) -> list[Any]:
    items = [item for value in values for item in (value if isinstance(value, list) else [value])]
    return [item for place, item in enumerate(items) if item not in items[:place]]


def command_name(context: Any) -> str:
    """The command's words after `credsell`, joined as in a TOML heading: simulate.panel."""
    outer = command_name(context.parent) if context.parent else ""
    return f"{outer}.{context.info_name}".lstrip(".") if context.parent else ""


def load_toml(path: str) -> dict[str, Any]:
    """The content of a file of settings, however it was saved."""
    import tomllib

    try:
        with Path(path).open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"{path}: could not be read ({error.strerror}).") from error
    if len(content) > _MAX_BYTES:
        raise UsageError(f"{path}: too large to be a settings file. Give --config a TOML file.")
    utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    try:
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
        if _DEEP_KEY.search(text):
            raise ValueError("a key is nested too deeply")
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise UsageError(
            f"{path}: not valid TOML ({error}).\n"
            "Save it as UTF-8, with text in quotes and Windows paths in single quotes."
        ) from error


def _split(
    path: str, document: Mapping[str, Any], commands: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The values for all commands, and those under each command's heading."""
    sections = {}
    for name, section in _sections(document, ""):
        if name and name not in commands:
            raise UsageError(
                f"{path}: [{name}] is not a command.{suggestion(name, [*commands, 'column'])}"
            )
        sections[name] = {
            key: _mapping(path, value) if key == "column" else value
            for key, value in section.items()
        }
    return sections.pop("", {}), sections


def _sections(table: Mapping[str, Any], name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    values = {}
    for written, value in table.items():
        key = "column" if written in _COLUMN_KEYS else written.replace("_", "-")
        if isinstance(value, dict) and key != "column" and name.count(".") < _MOST_HEADING_PARTS:
            yield from _sections(value, f"{name}.{key}".lstrip("."))
        else:
            values[key] = value
    if values:
        yield name, values


def _mapping(path: str, value: Any) -> dict[str, str]:
    """Roles and columns, from a table of them or from a list of ROLE=NAME."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = {role.strip(): name for role, _, name in (item.partition("=") for item in value)}
    if not isinstance(value, dict):
        raise UsageError(f'{path}: write columns under [column], as in claims = "ClaimCount".')
    for role, name in value.items():
        if not isinstance(name, str) or not name:
            raise UsageError(
                f"{path}: '{role}' under [column] needs a column's name in quotes.\n"
                "If it is an option, move it above the first heading."
            )
    return value


def _check_section(
    path: str, name: str, section: Mapping[str, Any], options: Mapping[str, Any]
) -> None:
    for key in section:
        if key not in options:
            raise UsageError(f"{path}: [{name}] has no option '{key}'.{suggestion(key, options)}")
    if name in COMMAND_ROLES:
        check_mapping(section.get("column", ()), COMMAND_ROLES[name], f"{path}, [{name}.column]")


def _check_shared(path: str, shared: Mapping[str, Any], commands: Mapping[str, Any]) -> None:
    known = {key for each in commands.values() for key in each}
    for key in shared:
        if key not in known:
            raise UsageError(f"{path}: no command has an option '{key}'.{suggestion(key, known)}")
    columns = shared.get("column", ())
    check_mapping(misspelt(columns, KNOWN_ROLES), sorted(KNOWN_ROLES), f"{path}, [column]")
    for role in columns:
        key = role.replace("_", "-")
        if key in ("delimiter", "decimal", "encoding", "sheet", "date-order", "output"):
            raise UsageError(f"{path}: '{role}' is an option. Move it above the first heading.")


def _default(path: str, key: str, value: Any, option: Any, context: typer.Context) -> Any:
    """A value as if it had been typed, so that it passes the same checks as a flag."""
    items = value if isinstance(value, list) else [value]
    if option.is_flag:
        if not isinstance(value, bool):
            raise UsageError(f"{path}: '{key}' must be true or false.")
        return value
    if any(isinstance(item, bool | list | dict) for item in items):
        raise UsageError(f"{path}: '{key}' must be text or a number.")
    if len(items) != 1 and not option.multiple:
        raise UsageError(f"{path}: '{key}' takes one value in {context.info_name}.")
    typed = [str(item) for item in items] if option.multiple else str(items[0])
    try:
        option.process_value(context, typed)
    except typer.BadParameter as error:
        raise UsageError(f"{path}: '{key}' cannot be {value!r}: {error.message}") from error
    return typed


def _options(command: Any) -> dict[str, Any]:
    """A command's options, by their long names without the dashes."""
    return {
        flag[2:]: option
        for option in command.params
        for flag in option.opts
        if flag.startswith("--") and flag != "--config" and not option.hidden
    }


@cache
def _all_options(build_app: Callable[[], typer.Typer]) -> dict[str, dict[str, Any]]:
    """Every command's options, by its heading."""

    def leaves(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for name, command in group.commands.items():
            if hasattr(command, "commands"):
                yield from leaves(command, f"{prefix}{name}.")
            else:
                yield prefix + name, command

    program = typer.main.get_command(build_app())
    return {name: _options(command) for name, command in leaves(program, "")}
