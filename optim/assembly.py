"""From a model's keys and tables to the model: its kind, settings, estimates and offers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from optim.core.goal import SPENT, Goal, Measure
from optim.core.model import Model
from optim.core.pins import check_held
from optim.core.schema import Layout, Settings, Sheet
from optim.core.separable import Separable
from optim.demand.estimates import with_estimates
from optim.errors import Diagnostics, suggest
from optim.io.model_tables import ModelTables
from optim.io.parsing.numerals import parse_number
from optim.io.parsing.units import Unit, parse_unit, running_share
from optim.kinds import KINDS, model_class
from optim.result import FORMAT
from optim.sourcing import inputs as sourcing
from optim.sourcing.model import Sourced
from optim.stocking import features
from optim.stocking.policy import PolicySettings

SOURCING = features.OFFERS.keys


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


def in_model_time(
    settings: Settings, unit: str | None, diagnostics: Diagnostics, file: str | None
) -> Settings:
    """The settings with `holding_rate` for a unit of the model's time."""
    if not isinstance(settings, PolicySettings) or (rate := settings.holding_rate) is None:
        return settings
    if rate > 2:
        remedy = f"it is a share of the price, so for {rate:g}% a year write {rate / 100:g}"
        diagnostics.fault(f"'holding_rate' is {rate:g}; {remedy}", file)
    if unit is None:
        message = "holding_rate is for a year, and the model's times name no unit; add time_unit"
        diagnostics.fault(f"{message}, or give holding_cost instead", file)
    years = (parse_unit(str(unit)) or Unit("year")).factor(Unit("year"), "time")
    return settings.model_copy(update={"holding_rate": rate * years})


def layouts_of(keys: Mapping[str, Any], file: str | None) -> Mapping[str, Layout]:
    """Every table that the model may have, with the columns that its keys ask for."""
    kind = kind_of(keys, file)
    model = model_class(kind)
    tables = {name: features.with_features(each, kind, keys) for name, each in model.TABLES.items()}
    tables["pins"] = model.PINS
    sourced = kind in features.OFFERS.kinds and not keys.keys().isdisjoint(SOURCING)
    return sourcing.layouts(tables) if sourced else tables


def asks_for_spending(kind: str, goal: Goal, model: Model) -> bool:
    """Whether a goal names a measure of what is spent that the model has yet to be asked for.

    The user's own columns keep their names.
    """
    named = {term.measure for term in goal.terms} & SPENT.keys()
    lacking = named - {*model.measures, *model.slots.parts.numeric}
    return bool(lacking) and kind in features.RUNNING_COSTS.kinds


def measures_of(kind: str) -> dict[str, Measure]:
    """All that a model of this kind may have; none if only its tables can say."""
    model = model_class(kind)
    return {**model.measures, **model.row_measures, **model.FURTHER_MEASURES}


def model_from(
    name: str,
    settings: Settings,
    tables: ModelTables,
    diagnostics: Diagnostics,
) -> Model:
    kind = model_class(name)
    sheets = _estimated(name, settings, tables.sheets, diagnostics)
    if pins := sheets.get("pins"):
        sheets["parts"] = kind.pinned(sheets, diagnostics)
    if "offers" in sheets:
        assert issubclass(kind, Separable)
        parts = features.with_features(kind.TABLES["parts"], name, tables.keys)
        model: Model = Sourced(kind, parts, settings, sheets, diagnostics)
    else:
        model = kind(settings, sheets, diagnostics)
    if pins:
        check_held(pins, model.slots, diagnostics)
    model.check_bounds(pins, diagnostics)
    diagnostics.raise_faults()
    return model


def _check_keys(
    kind: str, keys: Mapping[str, Any], known: list[str], out: Diagnostics, file: str | None
) -> None:
    for key in (key for key in keys if key not in known):
        if reason := features.why_no_key(kind, key):
            own_terms = ", and add your terms to its Pyomo block" * (key in SOURCING)
            out.fault(f"'{key}' cannot be used: {reason}; remove it{own_terms}", file)
        else:
            out.fault(f"unknown key '{key}'; {suggest(key, known)}", file)


def settings_of(
    kind: str, keys: Mapping[str, Any], diagnostics: Diagnostics, file: str | None
) -> Settings | None:
    cls = model_class(kind)
    own = list(cls.SETTINGS.model_fields)
    known = [*own, *cls.TABLES, "format", "kind", "time_unit", "goal", "pins"]
    for feature in (features.OFFERS, features.HISTORIES):
        known += feature.keys * (kind in feature.kinds)
    _check_keys(kind, keys, known, diagnostics, file)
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
    kind: str, settings: Settings, sheets: Mapping[str, Sheet], diagnostics: Diagnostics
) -> dict[str, Sheet]:
    layouts = model_class(kind).TABLES
    forecast = settings.forecast
    done = dict(sheets)
    for name in (name for name in sheets if name in layouts):
        done[name] = with_estimates(sheets[name], layouts[name], forecast, diagnostics)
    estimates = [sheet.estimate for sheet in done.values() if sheet.estimate]
    if forecast == "pooled" and not estimates:
        diagnostics.warn("forecast has nothing to go on: there is no history, log or failures")
    uncertain = any(each.shape is not None for each in estimates)
    if uncertain and kind not in features.UNCERTAIN_RATES.kinds:
        diagnostics.warn(
            "this kind takes the posterior mean of an estimated failure rate as known, which "
            f"overstates service; {features.UNCERTAIN_RATES.refusal(kind)}"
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
