"""The Pyomo block's measures, each a sum of contributions times the variables of its choices.

In the general form that is right in any model. The compact form is right only while the model
pushes a measure its own way, and otherwise makes service look worse than it is, never better.
"""

from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Binary, Block, Constraint, Expression, Var, exp
from pyomo.core import value as value_of

from optim.core.arrays import Floats, Ints, run_min, run_of
from optim.core.goal import Limit, Term
from optim.core.model import Model
from optim.core.tables import Form
from optim.errors import InputError
from optim.solvers.block.choice_set import ChoiceSet, TermValues
from optim.solvers.block.steps import UNSEEN
from optim.solvers.block.variables import GATE, Variables
from optim.solvers.knapsack.problem import ZERO_PRODUCT
from optim.solvers.mip.formulation import dot

# Limits are scaled to this right-hand side, so that an absolute tolerance of 1e-6 is 1e-9 of it.
ROW_SIZE = 1e3
SMALLEST = 1e-9
LARGEST = 1e14
# A limit must be this many times what the tables' ends could hide.
MARGIN = 100
FINEST_PEAK = 1e-5
# A strict inequality must hold by this much, which is above a solver's tolerance.
STRICTLY = 1e-4
# A row of amounts is scaled so that none passes this.
LARGEST_AMOUNT = 1e7


class Components(Variables):
    """The measures of one block, and what is needed to limit and read them.

    In the compact form, a measure that needs more binaries is `waiting` until it is asked for.
    """

    def __init__(self, model: Model, choices: ChoiceSet, block: Any, compact: bool = False) -> None:
        self.compact = compact
        self.peaks: dict[Term, Any] = {}
        self.waiting: dict[str, Term] = {}
        self._ready: dict[Term, TermValues] = {}
        with PauseGC():
            super().__init__(model, choices, block, compact)
            named = {"cost": self.linear(Term("cost"))}
            for name, values in model.slots.parts.numeric.items():
                if name not in model.measures and (np.abs(values) < LARGEST).all():
                    named.setdefault(name, self.linear(Term(name)))
            for name in model.slots.carried:
                named.setdefault(name, self.linear(Term(name)))
            self._name(named)
            for term, column in choices.columns.items():
                if len(self._kinks(term, column)):
                    self.waiting |= dict.fromkeys(_attributes(term.measure, column.form), term)
                else:
                    self.column(term)

    def _name(self, expressions: dict[str, Any]) -> None:
        """A name that Pyomo has taken is left out, and has only `linear`."""
        for name, expression in expressions.items():
            if name.isidentifier() and not hasattr(self.block, name):
                self.block.add_component(name, Expression(expr=expression))

    def _loss(self, term: Term, column: TermValues) -> Floats:
        """The rows that can bend, signed so that lower is better."""
        lower = self.model.all_measures[term.measure].better == "lower"
        rows = column.values[:1] if column.form is Form.RATIO else column.values
        return rows if lower != column.form.falls else -rows

    def _kinks(self, term: Term, column: TermValues) -> Ints:
        return self.steps.kinks(self._loss(term, column), self.choices.resolution)

    def column(self, term: Term) -> TermValues:
        """A term's contributions. The first call adds what it needs, and its attributes."""
        if term not in self._ready:
            column = self._ready[term] = self.choices.column(self.model, term)
            self.order(self._kinks(term, column))
            self._close_ends(self._loss(term, column))
            names = _attributes(term.measure, column.form)
            self.waiting = {name: each for name, each in self.waiting.items() if each != term}
            if column.form is Form.RATIO and not term.where:
                self._name(dict(zip(names, self._sums(column), strict=True)))
            elif not term.where and (np.abs(column.values) < LARGEST).all():
                self._name({names[0]: self.linear(term)})
                if (
                    column.form is Form.PRODUCT
                    and (log := self.block.component(names[0])) is not None
                ):
                    self._name({names[1]: exp(log)})
        return self._ready[term]

    def _close_ends(self, loss: Floats) -> None:
        """Where less stock is better, units past the end must not make up for a step down."""
        gains = (self.steps.changes(loss) < -self.choices.resolution).any(axis=0)
        for top in self.extra.keys() & self.steps.anchor[gains & (self.steps.above >= 0)].tolist():
            first = np.flatnonzero(self.steps.above == top)
            self.order(first)
            self.block.in_order.add(self.extra[top][0] <= GATE * (1 - self.choose[first[0]]))

    def _sum(self, values: Floats, onward: Floats | None = None) -> Any:
        if not (np.abs(values) < LARGEST).all():
            raise InputError(
                f"a coefficient is past {LARGEST:g}, where solvers fail; use other units"
            )
        total = dot(self.steps.changes(values), self.choose)
        if onward is not None and onward.any():
            total += dot(
                onward[self.choices.slot[list(self.extra)]],
                [extra for extra, _ in self.extra.values()],
            )
        return total

    def _sums(self, column: TermValues) -> list[Any]:
        return [self._sum(*row) for row in zip(column.values, column.onward, strict=True)]

    def linear(self, term: Term, level: float | None = None) -> Any:
        """The measure; for a product its logarithm, and for a ratio numerator - level x rest."""
        if term.measure not in self.model.all_measures:
            amount, variables, owned = self.resource(term)
            if not (np.abs(amount) < LARGEST).all():
                raise InputError(
                    f"{term} is past {LARGEST:g} a unit, where solvers fail; rescale it"
                )
            return dot(amount, variables) - owned
        column = self.column(term)
        match column.form:
            case Form.PEAK:
                return self._peak(term, column).value
            case Form.RATIO if level is None:
                raise InputError(
                    f"{term.measure} is a ratio, which no linear expression equals; limit it with "
                    "at_least, or pass level=L for numerator - L x denominator"
                )
            case Form.RATIO:
                weights = np.array([1.0, -(level or 0.0)])
                return self._sum(weights @ column.values, weights @ column.onward)
            case Form.COMPLEMENT:
                return self._sum(-column.values[0]) + 1
        return self._sum(-column.values[0]) if column.form.falls else self._sums(column)[0]

    def _peak(self, term: Term, column: TermValues) -> Any:
        """A variable equal to the largest row: no row is above it, and one chosen row is at it."""
        if term not in self.peaks:
            peak = Block(concrete=True)
            times = range(len(column.values))
            self.block.add_component(f"peak_{len(self.peaks)}", peak)
            values = np.where(column.values * ROW_SIZE > SMALLEST, column.values, 0)
            highest = -run_min(-values, self.choices.offsets).sum(axis=1)
            chosen = range(0) if self.compact else times
            peak.value = Var(bounds=(0, float(highest.max())))
            peak.when = Var(chosen, domain=Binary)
            peak.at = Var(times, bounds=(0, None))
            peak.total, peak.below, peak.reached = (Constraint(times) for _ in range(3))
            for t in times:
                peak.total[t] = self._sum(ROW_SIZE * values[t]) == ROW_SIZE * peak.at[t]
                peak.below[t] = ROW_SIZE * peak.at[t] <= ROW_SIZE * peak.value
            for t in chosen:
                peak.reached[t] = peak.value <= peak.at[t] + peak.value.ub * (1 - peak.when[t])
            if chosen:
                peak.once = Constraint(expr=sum(peak.when.values()) == 1)
            self.peaks[term] = peak, values
        return self.peaks[term][0]

    def inequality(self, limit: Limit) -> Any:
        """A limit as one inequality, scaled so that a solver's tolerances cannot undo it."""
        term = limit.term
        way = 1.0 if limit.sense == "at_most" else -1.0
        value = limit.value + way * self.model.slack(limit)
        if term.measure not in self.model.all_measures:
            amount, variables, owned = self.resource(term)
            room = limit.value + owned
            least = amount[amount > 0].min(initial=np.inf)
            # A solver's tolerance must stay well below the cheapest unit.
            scale = (
                max(min(abs(room) / ROW_SIZE, least, 1.0), np.abs(amount).max() / LARGEST_AMOUNT)
                or 1.0
            )
            scale = 10.0 ** np.floor(np.log10(scale))
            return self._at_most(way * amount / scale, variables, way * room / scale)

        if self.compact and (self.model.all_measures[term.measure].better == "higher") == (way > 0):
            raise InputError(
                f"{limit} asks for worse service, which a compact block would only pretend to "
                'give; use form="general"'
            )
        column = self.column(term)
        if column.form is Form.PEAK:
            if 0 < limit.value < FINEST_PEAK:
                raise InputError(f"{limit} is below {FINEST_PEAK:g}, the finest peak a block holds")
            return way * ROW_SIZE * self._peak(term, column).value <= way * ROW_SIZE * value
        if column.form is Form.RATIO:
            # With no stock a ratio counts as 1, which the bare inequality would pass as 0 <= 0.
            strictly = -STRICTLY if way * (1 - value) > 0 else 0.0
            weights = way * ROW_SIZE * np.array([1.0, -value])
            return self._sum(weights @ column.values, weights @ column.onward) <= strictly

        if column.onward.any():  # it is spent on every unit, so no choice has a share of the room
            scale = way * ROW_SIZE / (abs(value) or 1.0)
            return self._sum(scale * column.values[0], scale * column.onward[0]) <= scale * value

        sign = -way if column.form.falls else way
        total = column.form.sum_at(value)
        if column.form.falls and way < 0 and value <= 0:
            return self._at_most(np.zeros(1), self.stock[:1], 0.0)
        total = min(total, ZERO_PRODUCT) if column.form is Form.PRODUCT else total
        row = sign * column.values[0]
        floors = run_min(row, self.choices.offsets)
        if sign > 0 and 0 <= total < MARGIN * self._hidden(row):
            raise InputError(
                f"{limit} is finer than this block's tables; ask for a little less, or pass a "
                f"resolution below {self.choices.resolution:g} to optim.block"
            )
        row = row - floors[run_of(self.choices.offsets)]
        room = sign * total - floors.sum()
        row = self.steps.changes(row)
        row[np.abs(row) < UNSEEN * self.choices.resolution * (row < 0)] = 0
        if (row < 0).any():  # steps that gain as they go down can make up for any other
            return self._at_most(
                row * ROW_SIZE / max(abs(room), SMALLEST), self.choose, np.sign(room) * ROW_SIZE
            )
        if room <= 0:
            return self._at_most((row > 0) * 1.0, self.choose, -1.0 if room < 0 else 0.0)
        # A choice that breaks the limit by itself does so with a modest coefficient too.
        row = np.minimum(row, 2 * room) / room
        # Steps follow a stock that is whole only to a tolerance, which a large row would magnify.
        size = min(1 / (row.max() or 1), ROW_SIZE) if self.steps.compact else ROW_SIZE
        return self._at_most(row * size, self.choose, size)

    def _hidden(self, row: Floats) -> float:
        """The most by which the tables' ends can overstate a sum."""
        at_top = np.abs(row[self.choices.choice[self.choices.top]])
        least = np.full(len(self.stock), np.inf)
        np.minimum.at(least, self.choices.slot[self.choices.top], at_top)
        return float(np.minimum(least[np.isfinite(least)], self.choices.resolution).sum())

    def _at_most(self, coefficients: Floats, variables: list[Any], cap: float) -> Any:
        coefficients = np.where(np.abs(coefficients) > SMALLEST, coefficients, 0)
        if coefficients.any():
            return dot(coefficients, variables) <= float(cap)
        # Pyomo refuses an inequality without a variable.
        return self.choose[0] <= (1 if cap >= 0 else -1)

    def warm_start(self, plan: Ints) -> None:
        """Give every variable the value that it has in a plan."""
        found = self.load(plan)
        for peak, values in self.peaks.values():
            sums = values[:, found].sum(axis=1).tolist()
            pairs = [(peak.value, max(sums)), *zip(peak.at.values(), sums, strict=True)]
            pairs += [(when, int(t == sums.index(max(sums)))) for t, when in peak.when.items()]
            for variable, value in pairs:
                variable.set_value(value, skip_validation=True)

    def claimed(self) -> dict[Term, float]:
        """The value that the block's variables give to each measure that it has."""
        taken = np.array([each.value or 0 for each in self.choose])
        past = np.zeros(len(self.stock))
        for entry, (extra, _) in self.extra.items():
            past[self.choices.slot[entry]] += value_of(extra, exception=False) or 0
        return {
            term: float(
                each.form.measure(
                    (self.steps.changes(each.values) @ taken + each.onward @ past)[:, None]
                )[0]
            )
            for term, each in self._ready.items()
        }


def _attributes(measure: str, form: Form) -> list[str]:
    if form is Form.RATIO:
        return [f"{measure}_numerator", f"{measure}_denominator"]
    return [f"log_{measure}", measure] if form is Form.PRODUCT else [measure]
