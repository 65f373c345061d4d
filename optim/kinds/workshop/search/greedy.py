"""Marginal analysis: buy the unit with the largest fall in the peak per unit of price."""

from collections.abc import Callable

import numpy as np

from optim.core.arrays import Bools, Floats, Ints
from optim.core.model import GreedyPath
from optim.core.run_context import RunContext
from optim.core.slots import Slots
from optim.kinds.workshop.inputs import WorkshopInputs
from optim.kinds.workshop.panels import RULE, Piecewise, average
from optim.kinds.workshop.timeline import MEAN, PEAK, Timeline

# Where times tie for the peak, no single unit lowers it much. The best unit is then compared
# with a batch of up to this many, each the best at the time that is highest at that moment.
MAX_BATCH = 12
# A fall below this share of the peak is rounding.
ROUNDING = 1e-12
# Times tie where the best unit's ratio is this many times below the best at the highest time.
TIED_DIVISOR = 4
# A batch's first unit is then bought if the batch's ratio is this many times the best unit's.
BATCH_ADVANTAGE = 2
# The peak is looked for beside the grid points that reach this share of the highest.
NEAR_TOP = 0.99
# The running sum is added up afresh once it has fallen by this factor, before it loses its digits.
RESUM_AFTER = 10


class PeakGreedy:
    """A plan that grows from the least stocks, and what each slot's next unit would save."""

    def __init__(
        self, timeline: Timeline, inputs: WorkshopInputs, slots: Slots, run: RunContext
    ) -> None:
        self.timeline = timeline
        self.inputs = inputs
        self.slots = slots
        self.run = run
        self.stock = slots.low.copy()
        count = len(timeline.parts)
        times = len(timeline.grid)
        self.curves = np.zeros((count, times))
        self.means = np.zeros(count)
        self.falls = np.zeros((len(slots), times))
        self.largest = np.zeros(len(slots))
        for index in range(count):
            run.report("marginal analysis")
            self._update(index)
        self.total = self.curves.sum(axis=0)
        self._summed_at = self.total.max()

    def greedy_path(
        self, fits: Callable[[Ints], Bools], done: Callable[[Ints, float], bool], floor: float
    ) -> GreedyPath:
        """Buy among the slots whose next unit `fits`, until `done` with a plan and its peak."""
        steps: list[tuple[int, int, float, float, float]] = []
        peak = self.peak()
        while peak > floor and not done(self.stock, peak):
            self.run.report("marginal analysis", len(steps))
            useful = np.flatnonzero(fits(self.stock) & (self.largest > ROUNDING * peak))
            choice = self._choose(useful) if len(useful) else None
            if choice is None:
                break
            slot, ratio = choice
            self._buy(slot)
            peak = self.peak()
            steps.append((slot, int(self.stock[slot]), ratio, peak, float(self.means.sum())))
        slots, stocks, ratios, peaks, means = np.array(steps).reshape(-1, 5).T
        bought = slots.astype(np.int64), stocks.astype(np.int64)
        return GreedyPath(self.slots.low.copy(), *bought, ratios, {PEAK: peaks, MEAN: means})

    def peak(self) -> float:
        near = np.flatnonzero(self.total >= NEAR_TOP * self.total.max())
        return float(self.timeline.heights(self.total, near).max())

    def _choose(self, slots: Ints) -> tuple[int, float] | None:
        """The slot to add to, and its ratio. None if no unit helps at the time of the peak."""
        top = int(self.total.argmax())
        price = self.slots.price[slots]
        peak = self.total[top]
        at_top = self.falls[slots, top]
        helps = at_top > ROUNDING * peak
        if not helps.any():
            return None
        if (free := helps & (price == 0)).any():
            return int(slots[np.where(free, at_top, 0).argmax()]), np.inf
        slots, price, helps = slots[price > 0], price[price > 0], helps[price > 0]
        # A unit lowers the peak by no more than it lowers the top, so few need a full look.
        bound = np.where(helps, self.falls[slots, top] / price, 0)
        first = int(bound.argmax())
        best = first
        ratio = (peak - (self.total - self.falls[slots[first]]).max()) / price[first]
        candidates = np.flatnonzero(bound > ratio * (1 + ROUNDING))
        if len(candidates):
            near = np.flatnonzero(self.total >= peak - self.falls[slots[candidates], top].max())
            after = (self.total[near] - self.falls[np.ix_(slots[candidates], near)]).max(axis=1)
            ratios = (peak - after) / price[candidates]
            best = int(candidates[ratios.argmax()])
            ratio = ratios.max()
        if ratio < bound[first] / TIED_DIVISOR:
            batch = self._batch(slots, price)
            if batch > BATCH_ADVANTAGE * ratio or ratio * price[best] <= ROUNDING * peak:
                best = first
                ratio = batch
        return int(slots[best]), float(ratio)

    def _batch(self, slots: Ints, price: Floats) -> float:
        """The best ratio of a batch of units, each of another slot."""
        total = self.total.copy()
        peak = self.total.max()
        left = np.ones(len(slots))
        spent = 0.0
        best = 0.0
        for _ in range(min(MAX_BATCH, len(slots))):
            pick = int(np.where(left, self.falls[slots, total.argmax()] / price, -1).argmax())
            total -= self.falls[slots[pick]]
            left[pick] = 0
            spent = spent + price[pick]
            best = max(best, (peak - total.max()) / spent)
        return best

    def _buy(self, slot: int) -> None:
        index = int(self.slots.part_row[slot])
        self.stock[slot] += 1
        self.total -= self.curves[index]
        self._update(index)
        self.total += self.curves[index]
        if self.total.max() < self._summed_at / RESUM_AFTER:
            self.total = self.curves.sum(axis=0)
            self._summed_at = self.total.max()

    def _update(self, index: int) -> None:
        part = self.timeline.parts[index]
        stock = self.stock
        high = self.slots.high
        site = int(self.inputs.site_slot[index])
        shop = int(self.inputs.shop_slot[index])
        open_slots = [site] if stock[site] < high[site] else []
        # Except under the closure, a unit does at least as much at the site as at the shop.
        if shop >= 0 and stock[shop] < high[shop] and (part.as_poisson or not open_slots):
            open_slots.append(shop)
        # The first option adds nothing: -2 is no slot, and -1 is that of a shop with no stock.
        added = np.array([-2, *open_slots])
        held = stock[shop] if shop >= 0 else 0
        values = part.at_nodes(stock[site] + (added == site), held + (added == shop))
        curves = Piecewise(part.edges, values.reshape(-1, RULE.count, len(added)))
        on_grid = curves(self.timeline.grid).T
        self.curves[index] = on_grid[0]
        self.means[index] = average(part.edges) @ values[:, 0]
        self.largest[site : max(site, shop) + 1] = 0
        self.falls[open_slots] = on_grid[0] - on_grid[1:]
        self.largest[open_slots] = self.falls[open_slots].max(axis=1)
