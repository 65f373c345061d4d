"""Local search over each part's split, where sites affect one another in every direction.

Every option that has been evaluated is kept. A sweep takes each part's least charged, and evaluates
its neighbours, for a few steps or until no part has a new best. A neighbour has one unit more or
fewer at one site, or combines the best of those changes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optim.core.arrays import Floats, Ints, offsets_of, run_argmin
from optim.core.goal import Term
from optim.core.run_context import RunContext
from optim.kinds.network.search.charges import Charges
from optim.kinds.network.search.local_search import (
    MAX_SWEEPS,
    SMALL_STEP,
    LocalSearch,
    Multipliers,
    half_time_gone,
)
from optim.kinds.network.search.options import FamilyOptions, sums_of
from optim.kinds.network.search.scope import FEW_SLOTS, Scope

# Each of this many of the best additions is tried with each of as many removals.
_BEST = 3
# The steps of one sweep, among many slots and among few.
_FEW_STEPS = 2
_MOST_STEPS = 100
# The multipliers are first settled only this far. Then so many long sweeps each move them again.
_BARELY_SETTLED = 0.15
_LONG_SWEEPS = 2
# With few slots, the neighbours of so many runners-up are tried too.
_WIDENINGS = 6
# A site starts with a unit for each of its pipeline, unless less than this is left over.
_LEFT_OVER = 0.1


class NeighbourhoodSearch(LocalSearch):
    """For networks with emergency supply, whose parts are each a family."""

    KEEPS_OPTIONS = True
    SPARING_FROM = FEW_SLOTS

    def __init__(self, scope: Scope, run: RunContext) -> None:
        self.scope = scope
        self.run = run
        self.every = np.arange(len(scope.low))
        self._known: dict[bytes, int] = {}
        self._rows: NDArray[Any] = np.zeros((0, 1 + len(scope.low[0])), dtype=np.int32)
        self._sums: dict[Term, Floats] = {}
        self._explored: set[int] = set()
        flows = scope.flows
        start = np.ceil(flows.pipeline - _LEFT_OVER).astype(np.int64)
        start = np.clip(start, scope.low, scope.high)
        self._numbers(self.every, scope.cheapest)
        self.move_to(scope.kept(start, self.every))

    def move_to(self, stock: Ints) -> None:
        self.stock = stock
        self._chosen = self._numbers(self.every, stock)

    def by_site(self, term: Term, closely: bool) -> Floats:
        return np.atleast_1d(self._sums[term][self._chosen].sum(axis=0))

    def sweep(self, charges: Charges, steps: int | None = None) -> Ints:
        steps = steps or (_MOST_STEPS if self.stock.size <= FEW_SLOTS else _FEW_STEPS)
        best = self._best(charges)
        for _ in range(steps):
            parts = np.flatnonzero([each not in self._explored for each in best.tolist()])
            if not len(parts) or half_time_gone(self.run):
                break
            self.run.report("searching for splits", len(self._explored))
            self._explored.update(best[parts].tolist())
            best[parts] = self._best_neighbour(charges, parts, best[parts])
        self.stock = self._rows[best, 1:].astype(np.int64)
        self._chosen = best
        return self.stock

    def solve(self, multipliers: Multipliers) -> list[Ints]:
        plans = multipliers.settle(1.0, _BARELY_SETTLED)
        for _ in range(_LONG_SWEEPS):
            self.sweep(multipliers.charges, MAX_SWEEPS)
            plans = multipliers.settle(SMALL_STEP) + plans
        # With few parts, the best plan often takes an option that no multiplier would.
        if self.stock.size <= FEW_SLOTS and not half_time_gone(self.run):
            for _ in range(_WIDENINGS):
                self._widen(multipliers.charges)
        return plans

    def _widen(self, charges: Charges) -> None:
        """Try the neighbours of each part's best option that has not had its turn."""
        centre = self._best(charges, [*self._explored])
        self._explored.update(centre.tolist())
        self._best_neighbour(charges, self.every, centre)

    def bridge(self, charges: Charges, plans: list[Ints]) -> None:
        """Give each part options at every total between those that it has in the plans.

        Sites that pool their stock gain from it together, so sweeps jump over these totals.
        """
        if self.stock.size > FEW_SLOTS:
            return
        totals = np.sum(plans, axis=2)
        total = totals.max(axis=0)
        fewest = totals.min(axis=0)
        while len(parts := np.flatnonzero(total > fewest)) and not half_time_gone(self.run):
            owner = self._rows[:, 0]
            others = np.flatnonzero(self._rows[:, 1:].sum(axis=1) != total[owner])
            centre = self._best(charges, others.tolist())[parts]
            self._explored.update(centre.tolist())
            self._best_neighbour(charges, parts, centre)
            total -= 1

    def least(self, charges: Charges) -> Floats:
        """By part, the least charge of the options so far."""
        least = np.full(len(self.every), np.inf)
        np.minimum.at(least, self._rows[:, 0], self._charged(charges, np.arange(len(self._rows))))
        return least

    def add(self, part: Ints, stock: Ints) -> None:
        if len(part):
            self._numbers(part, self.scope.kept(stock, part))

    def _best(self, charges: Charges, passed_over: Sequence[int] = ()) -> Ints:
        order = np.argsort(self._rows[:, 0], kind="stable")
        offsets = offsets_of(np.bincount(self._rows[:, 0]))
        charged = np.where(np.isin(order, passed_over), 1e300, self._merit(charges, order))
        return order[run_argmin(charged, offsets)]

    def options(self) -> list[FamilyOptions]:
        """All that were evaluated, of each part with an active slot."""
        part = self._rows[:, 0]
        scope = self.scope
        found = []
        each = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
        for number in np.flatnonzero(scope.active.any(axis=1)):
            stock = self._rows[each[number], None, 1:].astype(np.int64)
            sums = {term: values[each[number]] for term, values in self._sums.items()}
            found.append(FamilyOptions.selected(scope, self.every[[number]], stock, sums))
        return found

    def _best_neighbour(self, charges: Charges, parts: Ints, centre: Ints) -> Ints:
        sites = self.stock.shape[1]
        row = np.arange(len(parts))[:, None]
        stock = self._rows[centre, None, 1:].astype(np.int64)
        unit = np.eye(sites, dtype=np.int64)

        def tried(moves: Ints) -> Ints:
            near = np.clip(stock + moves, self.scope.low[parts, None], self.scope.high[parts, None])
            near = self.scope.kept(near.swapaxes(0, 1), parts).swapaxes(0, 1)
            part = np.repeat(parts, near.shape[1])
            return self._numbers(part, near.reshape(-1, sites)).reshape(len(parts), -1)

        single = tried(np.vstack((unit, -unit)))
        gain = self._merit(charges, centre)[:, None] - self._merit(charges, single)
        # A removal that a bound undoes has no gain to go by, but may still be part of a swap.
        stuck = np.hstack(
            (stock[:, 0] >= self.scope.high[parts], stock[:, 0] <= self.scope.low[parts])
        )
        gain = np.where(stuck, -np.inf, gain).reshape(len(parts), 2, sites)
        more, fewer = unit[np.argsort(-gain, kind="stable")[..., :_BEST]].swapaxes(0, 1)
        swaps = (more[:, :, None] - fewer[:, None]).reshape(len(parts), -1, sites)
        uneven = more[:, :1] - fewer[:, :2].sum(axis=1, keepdims=True)
        # Far from its best, a part gains at many sites at once.
        together = (
            (gain > 0) * np.array([[1], [-1]]),
            uneven,
            more[:, :2].sum(1, keepdims=True) - fewer[:, :1],
        )
        every = np.hstack((centre[:, None], single, tried(np.hstack((swaps, *together)))))
        return every[row[:, 0], self._merit(charges, every).argmin(axis=1)]

    def _merit(self, charges: Charges, options: Ints) -> Floats:
        """What the search goes by: the charge, with a token for free units. Lower is better."""
        rows = self._rows[options]
        tokens = charges.token[rows[..., 0]] * rows[..., 1:].sum(axis=-1)
        return self._charged(charges, options) + tokens

    def _charged(self, charges: Charges, options: Ints) -> Floats:
        rows = self._rows[options.ravel()]
        charged = charges.of_stock(rows[:, 0], rows[:, 1:])
        for term, sums in self._sums.items():
            charged += charges.multipliers[term] * np.dot(
                sums[options.ravel()], charges.slopes[term]
            )
        return charged.reshape(options.shape)

    def _numbers(self, part: Ints, stock: Ints) -> Ints:
        """The numbers of these options, once any that are new have been evaluated."""
        rows = np.column_stack((part, stock)).astype(np.int32)
        known = self._known
        count = len(self._known)
        keys = rows.view(f"V{rows[0].nbytes}")[:, 0].tolist()
        numbers = np.array([known.setdefault(key, len(known)) for key in keys])
        distinct, first = np.unique(numbers, return_index=True)
        if len(new := first[distinct >= count]):
            for term, sums in sums_of(self.scope, part[new], stock[new], self.run).items():
                self._sums[term] = np.concatenate((self._sums.get(term, sums[:0]), sums))
            self._rows = np.vstack((self._rows, rows[new]))
        return numbers
