"""A truncation bound: what lies past the ends of the tables never decides the answer.

All the options past an open family's end are relaxed into one, which has the best contribution of
any of them in every row. If its reduced cost keeps it out of every better plan, so does theirs.
"""

from functools import cached_property

import numpy as np

from optim.core.arrays import Bools, Floats, run_min
from optim.core.tables import Form
from optim.errors import InputError, some
from optim.solvers.knapsack.coefficients import NOISE
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.lagrange import Dual, priced
from optim.solvers.knapsack.problem import Knapsack

# A gain this small, relative to the sum that it is part of, is lost in rounding.
UNSEEN = 1e-15
# A measure of 1 less a sum cannot show a change in that sum more finely than one of this size.
LEAST_SIZE = 0.1


class TruncationBound:
    """The families whose unlisted options could matter to one knapsack."""

    def __init__(self, incumbent: Incumbent, dual: Dual) -> None:
        self.incumbent = incumbent
        self.dual = dual
        knapsack = self.knapsack = incumbent.knapsack
        rows = _least_rows(knapsack)
        objective = knapsack.objective_rows.least

        floors = np.minimum(knapsack.floors, rows)
        room = knapsack.caps - floors.sum(axis=1) + NOISE * np.abs(floors).sum(axis=1)
        fits = (rows - floors <= room[:, None]).all(axis=0)
        size = 0.0 if incumbent.choice is None else knapsack.noise(incumbent.value) / NOISE
        size = max(size, LEAST_SIZE) if knapsack.form.falls else size
        sizes = np.append(np.abs(knapsack.caps), np.full(len(objective), size))[:, None]
        beyond = np.vstack((rows, objective))
        gain = np.vstack((knapsack.limit_rows.last, knapsack.objective_rows.last)) - beyond
        if dual.refutes or incumbent.bound == np.inf:  # then only the limits matter
            gain[len(rows) :] = 0
        self.live: Bools = knapsack.tables.open & fits & (gain > UNSEEN * sizes).any(axis=0)
        self.useful = self.live
        if not knapsack.tables.by_stock:  # a longer table must offer something new
            best = np.vstack((knapsack.floors, _best_possible(knapsack)))
            self.useful = self.live & (best - beyond > UNSEEN * sizes).any(axis=0)
        with np.errstate(invalid="ignore"):
            reduced = priced(objective, rows, dual.weights, dual.multipliers) - dual.least
        reduced[np.isnan(reduced)] = -np.inf
        self.reduced = np.where(self.live & ~_too_dear(incumbent), reduced, np.inf)

    @cached_property
    def past(self) -> float:
        """A bound on the plans that go past an end."""
        if self.reduced.min() == np.inf:
            return np.inf
        past = self.dual.bound + np.minimum(self.reduced, 0).sum() + max(self.reduced.min(), 0)
        if not self.dual.weights.any():
            return np.inf if past > 0 else -np.inf
        return self.incumbent.rounded(float(past))

    @property
    def bound(self) -> float:
        """A bound for the tables without their ends."""
        return min(self.incumbent.bound, self.past)

    def too_short(self, proving: bool) -> Bools:
        """The families to lengthen: for the best bound, and with `proving`, for a proof."""
        incumbent = self.incumbent
        dual = self.dual
        if dual.refutes:
            return self.useful & (self.reduced < 0) & (self.bound < np.inf)
        threshold = max(incumbent.cutoff - dual.bound, 0) if proving else 0
        short = self.reduced < threshold
        if incumbent.choice is not None:
            short |= incumbent.choice == self.knapsack.offsets[1:] - 1
        return self.useful & short


def _too_dear(incumbent: Incumbent) -> Bools:
    """The families whose options past the end alone make a plan worse than the best."""
    rows = incumbent.knapsack.objective_rows
    best = incumbent.value
    if best == np.inf or not np.isfinite(rows.ideal).all():
        return np.zeros(rows.ideal.shape[1], dtype=bool)
    alone = (rows.ideal.sum(axis=1, keepdims=True) + (rows.least - rows.ideal)).max(axis=0)
    return alone > best + incumbent.knapsack.noise(best)


def _best_possible(knapsack: Knapsack) -> Floats:
    """Each family's least objective, among the options that break no limit if it has any."""
    usable = run_min(np.where(knapsack.possible, knapsack.objective, np.inf), knapsack.offsets)
    return np.where(np.isfinite(usable), usable, knapsack.objective_rows.floors)


def _least_rows(knapsack: Knapsack) -> Floats:
    """The rows' least values past the ends. Endless gain counts as enough to meet the row."""
    least = knapsack.limit_rows.least
    if np.isfinite(least).all():
        return least
    highest = np.maximum(-run_min(-knapsack.rows, knapsack.offsets), least)
    enough = (knapsack.caps - highest.sum(axis=1))[:, None] + highest
    return np.where(np.isfinite(least), least, np.minimum(enough, knapsack.floors))


def refuse_endless(knapsack: Knapsack) -> None:
    """Refuse a goal that no finite stock answers."""
    tables = knapsack.tables
    slots = knapsack.coefficients.model.slots
    goal = knapsack.goal
    starts = tables.member_offsets[:-1]
    endless = knapsack.coefficients.endless
    rows = knapsack.limit_rows
    if not endless.any():
        return

    for row, limit in enumerate(knapsack.limit_of_row):
        never = (endless & (knapsack.floors[row] > rows.ideal[row])).any()
        measure = knapsack.coefficients.model.all_measures.get(limit.term.measure)
        if (
            never
            and measure
            and not measure.spent
            and knapsack.caps[row] == rows.ideal[row].sum() == 0
        ):
            raise InputError(
                f"no finite stock gives {limit}, since a shortage is always possible; "
                "ask for a little less"
            )

    least = knapsack.objective_rows.least
    gains = endless & (least < knapsack.objective_rows.floors).any(axis=0)
    capped = np.isinf(rows.most).any(axis=0)
    if knapsack.form is not Form.RATIO:
        worsens = (rows.most > rows.last).any(axis=0)
        worsens |= np.isinf(knapsack.objective_rows.most).any(axis=0)
        capped |= worsens & np.isfinite(least).all(axis=0)
    if any(each.term.measure == "cost" and each.sense == "at_most" for each in goal.limits):
        capped |= tables.all_slots(slots.price == 0)
    parts = slots.part[tables.members[starts[gains & ~capped]]].tolist()
    if parts:
        raise InputError(
            f"the goal has no finite answer: more stock of {some(parts)} always improves "
            f"{goal.objective}, and no limit stops it; add a budget, or a max_stock"
        )
