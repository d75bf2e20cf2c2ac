"""Options that several commands share, declared once as groups."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from credsell_cli.cli.config import (
    Config,
    accumulated,
    applied_config,
    apply_config,
    command_name,
    overruled,
)
from credsell_cli.core.errors import UsageError
from credsell_cli.tables.options import DateOrder, DayNumbers, PeriodLength, ReadOptions, TotalsRule
from credsell_cli.tables.roles import COMMAND_ROLES, check_mapping

INPUT, OUTPUT, MODEL, LARGE = "Reading files", "Output", "Model", "Large books"
_EXCLUSIONS = "Exclusions"


def option(*names: str, help: str, panel: str | None = None, **settings: Any) -> Any:
    """A Typer option, shown in the help under `panel`."""
    return typer.Option(*names, help=help, rich_help_panel=panel, **settings)


def table_argument(name: str, what: str) -> Any:
    """A positional input table."""
    return typer.Argument(
        metavar=name, help=f"{what}: a file, folder or glob, or - for CSV on standard input."
    )


PanelArgument = Annotated[
    str, table_argument("PANEL", "Claims and expected claims by customer, period and product")
]
Seed = Annotated[int, option(help="Seed for everything random.", panel=MODEL)]
Exclude = Annotated[
    list[str] | None,
    option(
        help="Customers or households to leave out; repeatable.", metavar="TABLE", panel=_EXCLUSIONS
    ),
]
ExcludeAsOf = Annotated[
    str | None,
    option(
        help="The day on which to judge exclusions' end dates. Without it, all hold.",
        metavar="DATE",
        panel=_EXCLUSIONS,
    ),
]
ConfigFile = Annotated[
    str | None,
    option(
        help="Take defaults for options from a TOML file; flags win.",
        metavar="FILE.toml",
        callback=apply_config,
        is_eager=True,
    ),
]


@dataclass(frozen=True)
class Reading:
    """How to read the input tables."""

    column: Annotated[
        list[str] | None,
        option(
            help="Map a role to your column; repeatable. {product} or {period} in NAME "
            "reads a wide file.",
            metavar="ROLE=NAME",
            panel=INPUT,
        ),
    ] = None
    drop_invalid: Annotated[
        bool, option("--drop-invalid", help="Drop and count invalid rows.", panel=INPUT)
    ] = False
    encoding: Annotated[
        str | None, option(help="Text encoding, such as cp1250.", metavar="NAME", panel=INPUT)
    ] = None
    delimiter: Annotated[
        str | None, option(help="Field separator, or 'tab'.", metavar="CHAR", panel=INPUT)
    ] = None
    decimal: Annotated[
        str | None, option(help="Decimal mark: '.' or ','.", metavar="CHAR", panel=INPUT)
    ] = None
    date_order: Annotated[
        DateOrder | None, option(help="Day or month first in dates like 01/02/2024.", panel=INPUT)
    ] = None
    sheet: Annotated[
        list[str] | None,
        option(help="Workbook sheet, by name or number; repeatable.", metavar="NAME", panel=INPUT),
    ] = None
    na_is_text: Annotated[
        bool, option("--na-is-text", help="NA and NULL are names in ids and labels.", panel=INPUT)
    ] = False
    loose_ids: Annotated[
        bool, option("--loose-ids", help="Ignore leading zeros, case and .0 in ids.", panel=INPUT)
    ] = False
    day_numbers: Annotated[
        DayNumbers | None, option(help="Whose count of days a date like 21185 is.", panel=INPUT)
    ] = None
    time_zone: Annotated[
        str | None,
        option(help="Date timestamps in this zone, as Europe/Berlin.", metavar="ZONE", panel=INPUT),
    ] = None
    group_periods: Annotated[
        PeriodLength | None, option(help="Group periods that are dates.", panel=INPUT)
    ] = None
    totals: Annotated[
        TotalsRule | None, option(help="What to do with rows called Total.", panel=INPUT)
    ] = None
    dash_is_zero: Annotated[
        bool, option("--dash-is-zero", help="A dash among numbers is 0.", panel=INPUT)
    ] = False
    net_reversals: Annotated[
        bool,
        option("--net-reversals", help="Add negative rows to those they reverse.", panel=INPUT),
    ] = False
    database: Annotated[
        str | None,
        option(
            help="Run .sql inputs on this database. Default: CREDSELL_DATABASE.",
            metavar="URL",
            panel=INPUT,
        ),
    ] = None
    from_config: Config = dataclasses.field(default_factory=Config)

    @property
    def options(self) -> ReadOptions:
        settings = dict(vars(self))
        config, mapped = settings.pop("from_config"), settings.pop("column")
        return ReadOptions(
            columns={**config.columns, **assignments(mapped, "--column", "ROLE=NAME")},
            shared_columns=config.shared_columns,
            **settings,
        )


@dataclass(frozen=True)
class Showing:
    """How to present the result, and the file of defaults, which every command takes."""

    json: Annotated[
        bool, option("--json", help="Print the summary as one JSON object.", panel=OUTPUT)
    ] = False
    strict: Annotated[
        bool, option("--strict", help="On any warning, write nothing and exit 3.", panel=OUTPUT)
    ] = False
    config: ConfigFile = None


@dataclass(frozen=True)
class Reporting(Showing):
    """How to present the result of an analysis, which can also be a page."""

    report: Annotated[
        str | None, option(help="Write a self-contained page.", metavar="FILE.html", panel=OUTPUT)
    ] = None


def assignments(items: list[str] | None, flag: str, form: str) -> dict[str, str]:
    """Split the values of a repeatable KEY=VALUE option. The last value of a key wins."""
    pairs = {}
    for item in items or ():
        key, _, value = item.partition("=")
        if not key.strip() or not value:
            raise UsageError(f"{flag} {item}: write it as {form}.")
        pairs[key.strip()] = value
    return pairs


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take dataclasses of options, which Typer sees as their fields.

    This also gives each switch a hidden --no-SWITCH, to override the `--config` file.
    """
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
        else:
            flat.append(parameter)
    for group in groups.values():
        fields = inspect.signature(group).parameters.values()
        flat.extend(parameter for parameter in fields if parameter.name != "from_config")
    negations = {p.name: negation for p in flat if (negation := _negation(p)) is not None}

    @functools.wraps(command)
    def regrouped(typer_context: typer.Context, **values: Any) -> None:
        for name, negation in negations.items():
            if values.pop(negation.name):
                values[name] = False
        if values["config"] is not None:
            values |= dict.fromkeys(overruled(typer_context))
            values |= accumulated(typer_context, values)
        if roles := COMMAND_ROLES.get(command_name(typer_context)):
            check_mapping(assignments(values.get("column"), "--column", "ROLE=NAME"), roles)
        if Reading in groups.values():
            values["from_config"] = applied_config(typer_context)
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
        command(**values)

    flat += [
        *negations.values(),
        _keyword("typer_context", typer.Context, inspect.Parameter.empty),
    ]
    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat]
    regrouped.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    regrouped.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return regrouped


def _keyword(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=annotation)


def _negation(switch: inspect.Parameter) -> inspect.Parameter | None:
    """--no-strict for --strict; None for an option that is not such a switch."""
    if switch.default is not False or not hasattr(switch.annotation, "__metadata__"):
        return None
    flag = switch.annotation.__metadata__[0].default  # where Typer keeps the first name
    if not isinstance(flag, str) or "/" in flag or flag.startswith("--no-"):
        return None
    hidden = typer.Option(f"--no-{flag.lstrip('-')}", hidden=True)
    return _keyword(f"no_{switch.name}", Annotated[bool, hidden], False)


@dataclass(frozen=True)
class Scaling:
    """The fields are the arguments of a `Workspace`."""

    memory_limit: Annotated[
        str | None,
        option(
            help="Work in shards if the input needs more, such as 2GiB. Default: half the memory.",
            metavar="SIZE",
            panel=LARGE,
        ),
    ] = None
    scratch: Annotated[
        str | None,
        option(help="Where shards go. Default: the temporary folder.", metavar="DIR", panel=LARGE),
    ] = None
    scheduler: Annotated[
        str | None,
        option(
            help="Run on this Dask cluster, or on a 'local' one.", metavar="ADDRESS", panel=LARGE
        ),
    ] = None
