"""What the user chooses on the plan screen, as the goal and the pins of a model file."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from optim.commands.curve import trade_off
from optim.core.goal import SENSES
from optim.core.model import Model
from optim.errors import InputError, suggest
from optim.problem import Problem, goal_of, model_of, pins_of
from optim.web.messages import Message

# For a spreadsheet, which states no goal.
USUAL_FILL_RATE = 0.95


def sense_of(model: Model, measure: str) -> str:
    """The limit that asks for good service."""
    if measure not in model.all_measures:
        raise InputError(f"unknown measure '{measure}'; {suggest(measure, model.all_measures)}")
    return "at_least" if model.all_measures[measure].better == "higher" else "at_most"


class Target(Message):
    """The least money for a `value` of the measure, or the best of it for that budget."""

    choice: Literal["service", "budget"]
    measure: str
    value: float

    def applied(self, scenario: "Scenario") -> "Scenario":
        return replace(scenario, target=self)


class Pin(Message):
    """A row's stock; None frees it."""

    choice: Literal["pin"]
    slot: int = Field(ge=0)
    stock: int | None

    def applied(self, scenario: "Scenario") -> "Scenario":
        slots = model_of(scenario.base).slots
        if self.slot >= len(slots):
            raise InputError("that part is no longer there; reload the page")
        row = {name: cells.item() for name, cells in slots.named(np.array([self.slot])).items()}
        pins = [pin for pin in scenario.pins if not row.items() <= pin.items()]
        pins += [] if self.stock is None else [row | {"stock": self.stock}]
        return replace(scenario, pins=tuple(pins))


class Floor(Message):
    """The least service of the rows whose `column` passes a test: of `each`, or of all together."""

    choice: Literal["floor"]
    column: str
    test: Literal["is", "above", "below"]
    match: str | float
    measure: str
    value: float
    each: bool

    def applied(self, scenario: "Scenario") -> "Scenario":
        where = {self.column: self.match if self.test == "is" else {self.test: self.match}}
        rows = {"where": where} | ({"each": True} if self.each else {})
        sense = sense_of(model_of(scenario.base), self.measure)

        def same(subset: Mapping[str, Any]) -> bool:
            limits = subset.get(sense, {}).keys() == {self.measure}
            return limits and {key: v for key, v in subset.items() if key != sense} == rows

        others = (subset for subset in scenario.floors if not same(subset))
        return replace(scenario, floors=(*others, rows | {sense: {self.measure: self.value}}))


class RemoveFloor(Message):
    """Remove a floor, by its place among them."""

    choice: Literal["lift"]
    floor: int

    def applied(self, scenario: "Scenario") -> "Scenario":
        kept = tuple(each for at, each in enumerate(scenario.floors) if at != self.floor)
        return replace(scenario, floors=kept)


Choice = Annotated[Target | Pin | Floor | RemoveFloor, Field(discriminator="choice")]


@dataclass(frozen=True)
class Scenario:
    """Changes to the problem as read, whose goal had the keys `stated`. `floors` are subsets."""

    base: Problem
    stated: Mapping[str, Any]
    target: Target | None
    pins: tuple[Mapping[str, Any], ...]
    floors: tuple[Mapping[str, Any], ...]

    @classmethod
    def of(cls, base: Problem, stated: Mapping[str, Any]) -> "Scenario":
        model = model_of(base)
        target = None
        if not goal_of(base).terms and "fill_rate" in model.measures.keys() - model.unavailable:
            target = Target(choice="service", measure="fill_rate", value=USUAL_FILL_RATE)
        return cls(base, stated, target, tuple(pins_of(base)), tuple(stated.get("subsets", ())))

    @property
    def plain(self) -> "Scenario":
        """The same target, with only the pins and floors that the model itself has."""
        return replace(Scenario.of(self.base, self.stated), target=self.target)

    def carried_to(self, fresh: "Scenario") -> "Scenario":
        """The user's own choices, on data that have been read again."""
        pins = fresh.pins if self.pins == self.plain.pins else self.pins
        return replace(self, base=fresh.base, pins=pins)

    @property
    def keys(self) -> dict[str, Any]:
        goal = {key: v for key, v in self.stated.items() if key != "subsets"}
        goal = goal if self.target is None else self._aimed(goal, self.target)
        goal |= {"subsets": list(self.floors)} if self.floors else {}
        return {"goal": goal, "pins": list(self.pins) or None}

    def problem(self) -> Problem:
        """Built afresh from `keys`, so that it is what a model file with them gives."""
        return self.base.replace(**self.keys)

    def _aimed(self, stated: dict[str, Any], target: Target) -> dict[str, Any]:
        """The target takes the place of the goal's money and service. Its other limits hold."""
        money, service, _ = trade_off(self.base)
        own = goal_of(self.base).objective
        sense = sense_of(model_of(self.base), target.measure)
        dropped = {service, target.measure}
        if target.choice == "budget":
            goal = {"maximize" if sense == "at_least" else "minimize": target.measure}
            sense = "at_most"
            limited = money
            dropped = dropped | {money}
        elif own is None or own.measure in (money, *dropped):
            goal = {"minimize": money}
            limited = target.measure
            dropped = dropped | {money}
        else:  # such as the least weight, or the best utilization
            goal = {key: stated[key] for key in ("minimize", "maximize") if key in stated}
            limited = target.measure
        limits = {
            each: {name: v for name, v in stated.get(each, {}).items() if name not in dropped}
            for each in SENSES
        }
        limits[sense][limited] = target.value  # type: ignore[index]
        return goal | {each: entries for each, entries in limits.items() if entries}
