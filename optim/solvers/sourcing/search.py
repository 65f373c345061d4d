"""Cross decomposition: a set of suppliers gives multipliers, and multipliers give the next set.

Each set's knapsack gives a plan, and a facility-location function that bounds all sets. Greedy
follows those functions by tabu search. Exact asks the master program for the set with the least
bound, until none can better the plan. If many come close, the options that remain go to HiGHS with
the suppliers as rows.
"""

from functools import partial

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.run_context import RunContext
from optim.solvers.knapsack.branch_and_bound import close_gap
from optim.solvers.knapsack.core import Effort
from optim.solvers.knapsack.incumbent import Incumbent
from optim.solvers.knapsack.lagrange import Dual, dual_at
from optim.solvers.knapsack.marginal import relax, round_off
from optim.solvers.knapsack.problem import Knapsack
from optim.solvers.sourcing.facility_location import FacilityLocation
from optim.solvers.sourcing.linked_core import linked_core
from optim.solvers.sourcing.market import Market, MarketIncumbent, PricedMarket, Rule
from optim.solvers.sourcing.master import Proposal, propose
from optim.solvers.sourcing.tabu import tabu_search

# The most sets visited in turn, each favoured by the function of the one before.
MOST_FOLLOWED = 6
# Tabu search ends after this many moves for each supplier with no gain: in greedy, and in exact.
GREEDY_PATIENCE = 10
PATIENCE = 100
# The master program has only the latest cuts, which keeps it small.
MOST_CUTS = 40
# Greedy bounds more suppliers than this by a linear program.
FEW = 16
# With each set solved and the gap still open, a core this many options larger is worth trying.
CORE_GROWTH = 400
# The core from one function's bound alone may be this many times the size that was allowed.
CORE_ALLOWANCE = 3
# The least size against which gains are negligible: for a complement or a product, and otherwise.
LEAST_SIZE_NEAR_ONE = 0.1
LEAST_SIZE = 1e-300


class TooShort(Exception):  # noqa: N818
    """Unwinds the search, since some tables must be lengthened first."""


class SupplierSearch:
    """One market. `short` are the families to lengthen, and `duals` has each set's latest."""

    def __init__(self, knapsack: Knapsack, run: RunContext) -> None:
        self.market = Market(knapsack)
        self.run = run
        self.incumbent = MarketIncumbent(self.market)
        self.short = np.zeros(len(knapsack.tables.open), dtype=bool)
        self.can_grow = True
        self._rules: list[Rule] = []
        self._cuts: list[FacilityLocation] = []
        self._seen: list[Bools] = []
        self._solved: list[Bools] = []
        self._finished = np.inf  # a bound on the sets that are solved
        self.duals: dict[bytes, tuple[Dual, list[Rule]]] = {}

    def dual_of(self, opened: Bools) -> tuple[Dual, list[Rule]]:
        return self.duals.get(opened.tobytes()) or next(reversed(self.duals.values()))

    def greedy(self, bounded: bool) -> None:
        everyone = np.ones(len(self.market.fixed), dtype=bool)
        self._follow(self._relax(everyone, free=True)[2].location, everyone, GREEDY_PATIENCE)
        if self.incumbent.choice is None:
            self._enumerate(Effort.GREEDY)
        elif bounded and self._cuts:
            many = self.market.optional.sum() > FEW
            self._propose(self._cuts, self._solved, relaxed=many, best=True)

    def exact(self, effort: Effort) -> None:
        incumbent = self.incumbent
        effort = effort if effort.proves else Effort.QUICK
        # One function alone is the easiest to bound by, and is often enough.
        while incumbent.choice is not None and not incumbent.closed:
            self._follow(self._relax(self.best)[2].location, self.best, PATIENCE)
            if self._is_in(self.best, self._solved):
                break
            cut = self._visit(self.best, effort).location
            if cut.usable and (opened := self._propose([cut.undominated()], []).opened) is not None:
                self._visit(opened, Effort.GREEDY)
        self._enumerate(effort)

    @property
    def best(self) -> Bools:
        """The incumbent's set."""
        assert self.incumbent.choice is not None
        return self.market.used(self.incumbent.choice) | ~self.market.optional

    def _follow(self, cut: FacilityLocation, opened: Bools, patience: int) -> None:
        """Go to the set that a function favours, and on by that set's own, until one repeats."""
        for _ in range(MOST_FOLLOWED):
            if cut.usable:
                opened = tabu_search(cut, opened, patience, self.run)
            if self._is_in(opened, self._seen):
                return
            cut = self._visit(opened, Effort.GREEDY).location

    def _enumerate(self, effort: Effort) -> None:
        """A set is bounded when it is first proposed, and solved if it is again."""
        incumbent = self.incumbent
        solved_sets = 0
        while self._cuts and not incumbent.closed:
            proposal = self._propose(self._cuts, self._solved)
            if proposal.opened is None or incumbent.closed:
                return
            if self._solve_core(proposal.bound, CORE_GROWTH * solved_sets):
                return
            if self._is_in(proposal.opened, self._seen):
                self._visit(proposal.opened, effort if effort.proves else Effort.QUICK)
                solved_sets += 1
            else:
                self._visit(proposal.opened, Effort.GREEDY)
            if effort is Effort.GREEDY and incumbent.choice is not None:
                return

    @staticmethod
    def _is_in(opened: Bools, sets: list[Bools]) -> bool:
        return any(np.array_equal(opened, each) for each in sets)

    def _propose(
        self,
        cuts: list[FacilityLocation],
        solved: list[Bools],
        relaxed: bool = False,
        best: bool = False,
    ) -> Proposal:
        incumbent = self.incumbent
        finished = self._finished if solved else np.inf

        def expect(bound: float) -> None:
            incumbent.expect(min(bound, finished))

        latest = cuts[-MOST_CUTS:]
        proposal = propose(
            latest, self._seen, solved, incumbent.cutoff, self.run, expect, relaxed, best
        )
        incumbent.prove(min(proposal.bound, finished, incumbent.value))
        if proposal.stop is not None:
            raise proposal.stop
        return proposal

    def _relax(self, opened: Bools, free: bool = False) -> tuple[Incumbent, Ints, PricedMarket]:
        """A set's knapsack after marginal analysis, with a row for each rule that it would break.

        With `free`, no supplier has a fixed cost or a least spend, which bounds every set.
        """
        market = self.market
        incumbent = self.incumbent
        while True:
            self.run.report("suppliers")
            rules = [
                rule
                for rule in self._rules
                if opened[rule.supplier] and not (free and rule.way < 0)
            ]
            knapsack, options = market.knapsack_of(opened, rules, paid=not free)
            dual = relax(knapsack, self.run)
            part = incumbent.to_beat(knapsack)
            part.prove(dual.proven)
            choice = None if part.closed or free else round_off(knapsack, dual, self.run)
            tried = dual.choice if choice is None else choice
            if part.closed or not self._add_rules(options[tried], opened & (not free)):
                break
        self.duals[opened.tobytes()] = dual, rules
        if choice is not None:
            part.offer(choice)
            incumbent.offer(options[choice])
        priced = self._priced(dual, rules)
        if priced.location.finite:
            self._cuts.append(priced.location)
        # A tail that beats its offer's listed options weakens the bound, wherever it is used.
        if priced.location.bounds_objective or free:
            self._lengthen(priced.live & (priced.tails < priced.listed[market.tail_offer]))
        return part, options, priced

    def _priced(self, dual: Dual, rules: list[Rule]) -> PricedMarket:
        size = abs(dual.bound if self.incumbent.choice is None else self.incumbent.value)
        if self.market.knapsack.form.falls:
            size = max(size, LEAST_SIZE_NEAR_ONE)
        return self.market.priced(dual, rules, size or LEAST_SIZE)

    def _add_rules(self, choice: Ints, opened: Bools) -> bool:
        fresh = [rule for rule in self.market.broken(choice, opened) if rule not in self._rules]
        self._rules += fresh
        return bool(fresh)

    def _lengthen(self, tails: Bools) -> None:
        self.short[self.market.tail_family[tails]] = True
        if self.can_grow and tails.any():
            raise TooShort

    def _visit(self, opened: Bools, effort: Effort) -> PricedMarket:
        """Solve one set, or for `Effort.GREEDY` only bound it, which may rule it out."""
        market = self.market
        incumbent = self.incumbent
        if not self._is_in(opened, self._seen):
            self._seen.append(opened)
        while True:
            part, options, priced = self._relax(opened)
            past = market.past(priced, opened)
            if effort is Effort.GREEDY:
                if not part.closed or past.min(initial=np.inf) < incumbent.cutoff:
                    return priced
                break
            to_beat = incumbent.cutoff if part.choice is not None or part.closed else part.bound
            self._lengthen(past < to_beat)
            part.listener = partial(self._pass_on, part, options)
            try:
                close_gap(part, self.duals[opened.tobytes()][0], self.run, effort)
            finally:
                del part.listener
            if part.choice is None or not self._add_rules(options[part.choice], opened):
                self._lengthen(past < incumbent.cutoff)
                break
        self._solved.append(opened)
        self._finished = min(self._finished, part.bound, past.min(initial=np.inf))
        return priced

    def _pass_on(self, part: Incumbent, options: Ints) -> None:
        if part.choice is not None and part.value < self.incumbent.value:
            self.incumbent.offer(options[part.choice[: len(self.short)]])

    def _solve_core(self, bound: float, most: int) -> bool:
        """Solve all the sets that are left at once, if that takes at most so many options."""
        market = self.market
        incumbent = self.incumbent
        if incumbent.choice is None or most <= 0:
            return False
        dual, rules = self.dual_of(self.best)
        priced = self._priced(dual, rules)
        if not (location := priced.location).usable:
            return False
        # Whichever offers a plan takes, it adds to L how far each option is from its offer's best.
        reduced: Floats = priced.options - location.values[market.offer]
        least = location.best(np.ones(len(market.fixed), dtype=bool))[market.knapsack.family]
        reduced[location.floor + (priced.options - least) >= incumbent.cutoff] = np.inf
        if (reduced < incumbent.cutoff - bound).sum() > most:
            return False
        alone = propose([location], self._seen, self._solved, incumbent.cutoff, self.run, best=True)
        room = incumbent.cutoff - alone.bound
        if (reduced < room).sum() > CORE_ALLOWANCE * most:
            return False
        past = alone.bound + priced.tails - location.values[market.tail_offer]
        past[~(priced.live | market.could_make_up)] = np.inf
        self._lengthen(past < incumbent.cutoff)
        options = np.union1d(np.flatnonzero(reduced < room), incumbent.choice)
        part = incumbent.to_beat(linked_core(market, options))
        outside = min(incumbent.cutoff, past.min(initial=np.inf), self._finished)

        def pass_on() -> None:
            self._pass_on(part, options)
            incumbent.expect(min(part.expected, self._finished))

        from optim.solvers.knapsack.core_mip import CoreMip

        knapsack = part.knapsack
        part.listener = pass_on
        before = incumbent.value
        try:
            unpriced = dual_at(knapsack, dual.weights, 0 * knapsack.caps)
            core = np.arange(knapsack.offsets[-1])
            CoreMip(part, unpriced, core, outside, trial=False, run=self.run).solve()
        finally:
            del part.listener
            incumbent.prove(min(part.bound, outside, incumbent.value))
        return incumbent.closed or incumbent.value == before
