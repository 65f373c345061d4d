"""The flags that several commands share."""

import math
import os
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])
Decorator = Callable[[Command], Command]

# Whether a file can be read or written is checked where the message can say what to do.
PATH = click.Path(path_type=Path, readable=False)


class Number(click.ParamType):
    """A finite number. `percent` allows 95% for 0.95."""

    name = "number"

    def __init__(self, least: float = -math.inf, percent: bool = False) -> None:
        self.least = least
        self.percent = percent

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        text = str(value).strip()
        try:
            # Moving the exponent, unlike dividing, gives the same float as typing 0.999.
            number = float(f"{text[:-1]}e-2" if self.percent and text.endswith("%") else text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            self.fail(f"{text!r} is not a number; write it like 50000 or 0.95", param, ctx)
        if number < self.least:
            self.fail(f"{text} is too small; give {self.least:g} or more", param, ctx)
        return number


def _limits(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, float]:
    limits = {}
    for entry in given:
        name, _, value = (piece.strip() for piece in entry.rpartition("="))
        if not name:
            raise click.BadParameter(f"{entry!r} is not MEASURE=VALUE, such as fill_rate=0.95")
        if name in limits:
            raise click.BadParameter(f"{name} is given twice; keep one")
        limits[name] = Number(percent=True).convert(value, param, ctx)
    return limits


def _settings(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
    """A value is TOML, or else text as it stands."""
    settings: dict[str, Any] = {}
    for entry in given:
        key, equals, text = (piece.strip() for piece in entry.partition("="))
        if not (key and equals and text):
            raise click.BadParameter(f"{entry!r} is not KEY=VALUE, such as time_unit=month")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            if text.startswith(("{", "[")):
                raise click.BadParameter(f'{text} is not TOML; put text in quotes (")') from None
            value = text
        both = isinstance(value, dict) and isinstance(settings.get(key), dict)
        settings[key] = settings[key] | value if both else value
    return settings


def settings_of(flags: dict[str, Any]) -> dict[str, Any]:
    """The keys that `--set` and `--demand` give."""
    log = {"demand.file": os.path.abspath(flags["demand"])} if flags.get("demand") else {}
    return {**flags.get("settings", {}), **log}


def _together(*decorators: Any) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _limit(flag: str, text: str) -> Decorator:
    return click.option(flag, metavar="M=V", multiple=True, callback=_limits, help=text)


settings = _together(
    click.option(
        "--set",
        "settings",
        metavar="KEY=VALUE",
        multiple=True,
        callback=_settings,
        help="Set a key of the model, such as parts.defaults.price=1. Repeatable.",
    ),
    click.option(
        "--demand", type=PATH, metavar="FILE", help="A log of issues: part, date, quantity."
    ),
)
model = _together(click.argument("model", type=PATH), settings)
plot = click.option("--plot", type=PATH, metavar="FILE", help="Draw it as .png or .svg.")


def stock(required: bool = True, text: str = "A table of part, stock and any site.") -> Decorator:
    return click.option("--stock", type=PATH, metavar="PLAN", required=required, help=text)


goal = _together(
    click.option("--minimize", metavar="M", help="Minimise a measure, replacing the model's goal."),
    click.option("--maximize", metavar="M", help="Maximise a measure, replacing the model's goal."),
    _limit("--at-least", "A lower limit, such as fill_rate=0.95. Repeatable."),
    _limit("--at-most", "An upper limit, such as weight=800. Repeatable."),
    click.option("--budget", type=Number(least=0), metavar="V", help="Short for --at-most cost=V."),
)
search = _together(
    click.option(
        "--gap",
        type=Number(least=0, percent=True),
        default=1e-6,
        metavar="G",
        help="The relative gap that counts as optimal.  [default: 1e-6]",
    ),
    click.option(
        "--time-limit",
        type=Number(least=0),
        metavar="SECONDS",
        help="Stop the search then, with the best plan so far.",
    ),
)
jobs = click.option(
    "--jobs",
    type=click.IntRange(min=1),
    default=1,
    metavar="N",
    help="Processes for independent work.  [default: 1]",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
output = _together(
    as_json,
    click.option("--out", type=PATH, metavar="FILE", help="Write .csv, .xlsx or .json."),
)
display = _together(
    click.option("--report", type=PATH, metavar="FILE", help="Write a report as one .html file."),
    click.option(
        "--rows",
        type=click.IntRange(min=1),
        default=30,
        metavar="N",
        help="Rows to print of a long table.  [default: 30]",
    ),
)
