"""From a model's keys and tables to the model: its kind, settings, estimates and offers."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from optim.core.goal import SPENT, Goal
from optim.core.model import Model
from optim.core.pins import check_held
from optim.core.schema import Layout, Settings, Sheet
from optim.core.separable import Separable
from optim.demand.estimates import with_estimates
from optim.errors import Diagnostics, suggest
from optim.io.parsing.numerals import parse_number
from optim.io.parsing.units import Unit, parse_unit, running_share
from optim.io.settings import LOG
from optim.kinds import KINDS, model_class
from optim.result import FORMAT
from optim.sourcing import inputs as sourcing
from optim.sourcing.model import Sourced

SOURCING = ("offers", "suppliers")


def kind_of(keys: Mapping[str, Any], file: str | None) -> str:
    """The kind, once the format is known to be ours. Nothing else can be checked without both."""
    diagnostics = Diagnostics()
    kind = keys.get("kind")
    if keys.get("format", FORMAT) != FORMAT:
        message = f"format is {keys['format']!r} and this version reads format {FORMAT}"
        diagnostics.fault(f"{message}; upgrade spares-optim, or correct the key", file)
    elif kind is None:
        diagnostics.fault(f"'kind' is missing; {suggest('', KINDS)}", file)
    elif str(kind) not in KINDS:
        diagnostics.fault(f"unknown kind {kind!r}; {suggest(str(kind), KINDS)}", file)
    diagnostics.raise_faults()
    return str(kind)


def orders(keys: Mapping[str, Any]) -> bool:
    """Whether a model's keys ask for more than one-for-one resupply and the price of the stock."""
    named = any(keys.get(key) is not None for key in ("ordering", "shortage", "holding_rate"))
    return named and keys.get("kind") == "pipeline"


def needs_ordering(keys: Mapping[str, Any], goal: Goal, own: Collection[str]) -> bool:
    """Whether only the goal asks for it. The user's `own` columns keep their names."""
    named = {term.measure for term in goal.terms} & set(SPENT)
    return bool(named - set(own)) and keys.get("kind") == "pipeline" and not orders(keys)


def class_of(keys: Mapping[str, Any], file: str | None) -> type[Model]:
    kind = kind_of(keys, file)
    if orders(keys):
        from optim.kinds.pipeline.ordering.model import Store

        return Store
    if kind == "network" and (keys.get("shortage") == "emergency" or "lending" in keys):
        from optim.kinds.network.lending.model import LendingNetwork

        return LendingNetwork
    if kind == "network" and "ordering" in keys:
        from optim.kinds.network.model import NetworkWithLots

        return NetworkWithLots
    return model_class(kind)


def in_model_time(
    settings: Settings, unit: str | None, diagnostics: Diagnostics, file: str | None
) -> Settings:
    """The settings with `holding_rate` for a unit of the model's time."""
    if (rate := getattr(settings, "holding_rate", None)) is None:
        return settings
    if rate > 2:
        remedy = f"it is a share of the price, so for {rate:g}% a year write {rate / 100:g}"
        diagnostics.fault(f"'holding_rate' is {rate:g}; {remedy}", file)
    if unit is None:
        message = "holding_rate is for a year, and the model's times name no unit; add time_unit"
        diagnostics.fault(f"{message}, or give holding_cost instead", file)
    years = (parse_unit(str(unit)) or Unit("year")).factor(Unit("year"), "time")
    return settings.model_copy(update={"holding_rate": rate * years})


def layouts_of(
    kind: type[Model], keys: Mapping[str, Any], diagnostics: Diagnostics, file: str | None
) -> Mapping[str, Layout]:
    tables = {**kind.TABLES, "pins": kind.PINS}
    if keys.keys().isdisjoint(SOURCING):
        return tables
    if issubclass(kind, Separable):
        return sourcing.layouts(tables)
    diagnostics.fault(
        f"offers need parts that are independent, and in a {keys['kind']} model {kind.COUPLING}; "
        "remove offers and suppliers, and add your terms to its Pyomo block",
        file,
    )
    return tables


def model_from(
    kind: type[Model], settings: Settings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
) -> Model:
    sheets = _estimated(kind, settings, sheets, diagnostics)
    if pins := sheets.get("pins"):
        sheets["parts"] = kind.pinned(sheets, diagnostics)
    if "offers" in sheets and issubclass(kind, Separable):
        model: Model = Sourced(kind, settings, sheets, diagnostics)
    else:
        model = kind(settings, sheets, diagnostics)
    if pins:
        check_held(pins, model.slots, diagnostics)
    model.check_bounds(pins, diagnostics)
    diagnostics.raise_faults()
    return model


def settings_of(
    cls: type[Model], keys: Mapping[str, Any], diagnostics: Diagnostics, file: str | None
) -> Settings | None:
    own = list(cls.SETTINGS.model_fields)
    known = [*own, *cls.TABLES, "format", "kind", "time_unit", "goal", "pins", *SOURCING]
    known += [LOG] * cls.TABLES["parts"].logged
    for key in keys:
        if key not in known:
            diagnostics.fault(f"unknown key '{key}'; {suggest(key, known)}", file)
    given = {key: keys[key] for key in own if key in keys}
    given = {k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()}
    if isinstance(given.get("usage"), str):
        hours, _, unit = parse_number(given["usage"])
        if (share := 1 if unit == "%" else running_share(unit)) is None or not hours >= 0:
            remedy = 'give the share of time that a system runs, or write "2800 hours per year"'
            diagnostics.fault(f"'usage' is {given['usage']!r}; {remedy}", file)
        given["usage"] = hours * share if share and hours >= 0 else 1.0
    try:
        return cls.SETTINGS(**given)
    except ValidationError as error:
        for each in error.errors():
            name = ".".join(map(str, each["loc"]))
            if each["type"] == "missing":
                diagnostics.fault(f"'{name}' is missing; add it to the model", file)
            else:
                remedy = each["msg"].replace("Input should", "it should")
                diagnostics.fault(f"'{name}' is {each['input']!r}; {remedy}", file)
        return None


def _estimated(
    kind: type[Model], settings: Settings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
) -> dict[str, Sheet]:
    forecast = settings.forecast
    done = dict(sheets)
    for name in (name for name in sheets if name in kind.TABLES):
        done[name] = with_estimates(sheets[name], kind.TABLES[name], forecast, diagnostics)
    estimates = [sheet.estimate for sheet in done.values() if sheet.estimate]
    if forecast == "pooled" and not estimates:
        diagnostics.warn("forecast has nothing to go on: there is no history, log or failures")
    if not kind.PLANS_FOR_UNCERTAIN_RATES and any(each.shape is not None for each in estimates):
        diagnostics.warn(
            "this kind takes the posterior mean of an estimated failure rate as known, which "
            "overstates service; pipeline and mission allow for its uncertainty"
        )
    return done


def check_hours(
    keys: Mapping[str, Any], sheets: Mapping[str, Sheet], unit: str | None, out: Diagnostics
) -> None:
    """Beside a usage in hours, an MTBF with no unit is most likely in hours too."""
    hourly = "hour" in str(keys.get("usage") if isinstance(keys.get("usage"), str) else "").lower()
    if unit in (None, "hour") or not (hourly or any("usage" in s.units for s in sheets.values())):
        return
    for sheet in sheets.values():
        for name in {"mtbf", "failure_rate"} & sheet.values.keys() - sheet.units.keys():
            out.warn(
                f"{sheet.source}: '{sheet.headers[name]}' names no unit, so it counts {unit}s of "
                f'running; if it counts hours, as usage does, set units = {{ {name} = "hour" }}'
            )
