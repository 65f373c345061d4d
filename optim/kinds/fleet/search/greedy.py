"""Marginal analysis: buy the unit with the largest (min(A', target) - A) / price.

A is the availability before the step, and A' that after it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optim.core.arrays import Bools, Floats, Ints, offsets_of, ranges, run_of
from optim.core.goal import COST
from optim.core.model import GreedyPath
from optim.core.run_context import RunContext
from optim.core.slots import Slots
from optim.kinds.fleet.inputs import FleetInputs
from optim.kinds.fleet.search.surrogate import MeanField, availability_alone
from optim.kinds.fleet.service import Service

# While the steps expected are no more than this, the fleet is evaluated after each one.
FEW_STEPS = 150
# With up to this many parts, it is then also evaluated for each candidate for a step.
FEW_PARTS = 8
# A candidate whose predicted ratio is below this share of the best real one is not evaluated.
SHORTLIST = 0.6
# One batch of steps may raise the systems running, or cut those down, by this share; and may
# use this share of what is left of the budget or of the way to the target.
RISE = 0.6
CUT = 0.35
APPROACH = 0.9
# Nor may it be predicted, with demand held as it is, to cut those down by more than this share.
TRUSTED = 0.5
# Fewer systems down than this cannot be told from none.
RESOLUTION = 1e-13
# The steps expected are counted up to this many standard deviations above each pipeline.
USUAL_DEVIATIONS = 2
# A batch first looks this many units ahead, plus the pipeline's standard deviation over this.
LEAST_AHEAD = 1.5
AHEAD_DIVISOR = 4
# Ratios within this share of the best are tied with it.
TIE = 1e-9
# Fewer systems down than this do not affect demand.
FEW_DOWN = 1e-3
# Once no more than this share of the budget is left, one batch may spend it all.
LAST_OF_BUDGET = 0.02
# The range of the real gain over the predicted, as it is applied to the next batch.
LEAST_REALISED = 1e-6
MOST_REALISED = 1.5
# Keeps a sum of weights above 0.
TINY = 1e-300


@dataclass
class Greedy:
    """The greedy path up to an availability of `target`, or as far as `budget` goes.

    For a target it starts, as published, with each part at the least stock that would meet the
    target if no other part were ever short, and a step counts only the gain up to the target.
    For a budget it starts at the least stocks and goes on with the steps that still fit.

    Evaluating the whole fleet for every candidate step would take hours at 1,000 parts. So a
    long path goes in batches: the steps are ranked with the rest of the fleet held as it is, the
    fleet is evaluated after the batch, and the real gain is shared out among the batch's steps.
    """

    inputs: FleetInputs
    slots: Slots
    evaluate: Callable[[Ints, RunContext], Service]
    run: RunContext
    target: float
    budget: float

    def __post_init__(self) -> None:
        inputs = self.inputs
        slots = self.slots
        self.top = np.clip(inputs.ample, slots.low, slots.high)
        start = self._least_alone() if self.target <= 1 else slots.low
        self.start = np.where(slots.price == 0, self.top, start)
        self.stock, self.service = self.start, self.evaluate(self.start, self.run)
        self._steps: list[tuple[Ints, Ints, Floats, Floats, Floats]] = []

        pipeline = inputs.systems * inputs.load
        usual = np.minimum(pipeline + USUAL_DEVIATIONS * np.sqrt(pipeline) + 1, self.top)
        self.stepwise = np.maximum(usual - self.start, 0).sum() <= FEW_STEPS
        self.ahead = np.ceil(LEAST_AHEAD + np.sqrt(pipeline) / AHEAD_DIVISOR).astype(np.int64)
        # The real gain of a batch over the predicted, which is less as demand rises with it.
        self.realised = 1.0

    def greedy_path(self) -> GreedyPath:
        while self._wanted() > 0 and self._advance():
            pass
        empty = np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), *np.zeros((3, 0))
        columns = zip(empty, *self._steps, strict=True)
        slot, stock, ratio, down, backorders = map(np.concatenate, columns)
        measures = {"availability": 1 - down / self.inputs.systems, "backorders": backorders}
        return GreedyPath(self.start, slot, stock, ratio / self.inputs.systems, measures)

    def _least_alone(self) -> Ints:
        low, high = self.slots.low.copy(), self.top.copy()
        while len(part := np.flatnonzero(low < high)):
            self.run.report("greedy")
            middle = (low[part] + high[part]) // 2
            enough = availability_alone(self.inputs, part, middle) >= self.target
            high[part[enough]] = middle[enough]
            low[part[~enough]] = middle[~enough] + 1
        return low

    def _wanted(self, service: Service | None = None) -> float:
        """How many more systems must run, on average, to meet the target."""
        systems = self.inputs.systems
        return systems * (self.target - (1 - (service or self.service).down / systems))

    def _room(self) -> float:
        return self.budget - self.slots.total(COST, self.stock)

    def _advance(self) -> bool:
        """Take a step or a batch; False if none that helps is left."""
        self.run.report("greedy", sum(len(batch[0]) for batch in self._steps))
        parts = np.flatnonzero((self.stock < self.top) & (self.slots.price <= self._room()))
        if not len(parts) or self.service.down <= RESOLUTION:
            return False
        ahead = np.minimum(1 if self.stepwise else self.ahead, self.top - self.stock)[parts]
        part, gain, backorders_saved, last = self._predict(parts, ahead)
        price = self.slots.price[part]
        ratio = np.minimum(gain * self.realised, self._wanted()) / price
        if self.stepwise and len(self.inputs.live(self.start)) <= FEW_PARTS:
            return self._best_step(part, ratio)

        # A part's steps come in order, so none may rank above an earlier one.
        for depth in range(1, int(ahead.max())):
            later = offsets_of(ahead)[:-1][ahead > depth] + depth
            ratio[later] = np.minimum(ratio[later], ratio[later - 1])
        order = np.argsort(-ratio, kind="stable")
        order = order[gain[order] > 0]
        if not len(order):
            return self._best_step(part[last], ratio[last], most=FEW_PARTS)
        batch = order[:1] if self.stepwise else self._batch(order, part, gain, last)
        while True:
            stock = self.stock + np.bincount(part[batch], minlength=len(self.stock))
            service = self.evaluate(stock, self.run)
            if len(batch) == 1 or self._wanted(service) > 0:
                break
            # The path must end at the first plan that meets the target.
            needed = self._wanted() / (self.service.down - service.down)
            share = np.cumsum(gain[batch]) / gain[batch].sum()
            batch = batch[: np.clip(np.searchsorted(share, APPROACH * needed), 1, len(batch) - 1)]
        self._take(part[batch], gain[batch], backorders_saved[batch], service)
        return True

    def _predict(self, parts: Ints, ahead: Ints) -> tuple[Ints, Floats, Floats, Bools]:
        """The next steps of these parts: the part, the falls in systems down and in backorders,
        and whether it is the last of its part that was looked at."""
        field = MeanField(self.inputs, self.stock, self.service)
        offsets = offsets_of(ahead + 1)
        part = parts[run_of(offsets)]
        stock = ranges(self.stock[parts], ahead + 1)
        down, backorders = field.contributions(part, stock, field.running, self.run, singly=True)
        step = np.delete(np.arange(len(part)), offsets[:-1])
        gain, backorders_saved = (
            np.maximum(each[step - 1] - each[step], 0) for each in (down, backorders)
        )
        return part[step], gain, backorders_saved, np.isin(step, offsets[1:] - 1)

    def _best_step(self, part: Ints, predicted: Floats, most: int | None = None) -> bool:
        """Take the step with the best real ratio; of equals, that of the first part."""
        tried: dict[int, tuple[float, Service]] = {}
        best = 0.0
        for at in np.argsort(-predicted, kind="stable")[:most]:
            if predicted[at] < SHORTLIST * best:
                break
            stock = self.stock.copy()
            stock[part[at]] += 1
            service = self.evaluate(stock, self.run)
            gain = self.service.down - service.down
            ratio = 0.0
            if gain > RESOLUTION:
                ratio = min(gain, self._wanted()) / self.slots.price[part[at]]
            tried[int(part[at])] = (ratio, service)
            best = max(best, ratio)
        if not best:
            return False
        chosen = min(each for each, (ratio, _) in tried.items() if ratio >= best * (1 - TIE))
        self._take(np.array([chosen]), np.ones(1), np.ones(1), tried[chosen][1])
        return True

    def _batch(self, order: Ints, part: Ints, gain: Floats, last: Bools) -> Ints:
        """The first steps of the ranking that fit, as far as it can be trusted."""
        down = self.service.down
        room = self._room()
        most = min(RISE * (self.inputs.systems - down), CUT * down, APPROACH * self._wanted())
        most = min(most, TRUSTED * down * self.realised)
        if down < FEW_DOWN:
            most = APPROACH * self._wanted()
        keep = (1 - APPROACH) * room if self.budget > room > LAST_OF_BUDGET * self.budget else 0.0
        batch: list[int] = []
        for at in order.tolist():
            price = self.slots.price[part[at]]
            if price > room:
                continue
            room = room - price
            most = most - gain[at] * self.realised
            if batch and (most < 0 or room < keep):
                break
            batch.append(at)
            if last[at] and self.stock[part[at]] + self.ahead[part[at]] < self.top[part[at]]:
                # Parts that used most of their look ahead get a longer one.
                used = np.bincount(part[batch], minlength=len(self.stock))
                self.ahead = np.where(2 * used >= self.ahead, 2 * self.ahead, self.ahead)
                break
        return np.array(batch)

    def _take(self, part: Ints, gain: Floats, backorders_saved: Floats, service: Service) -> None:
        """Record steps, sharing out their real effect in proportion to the predicted."""
        before = self.service
        real = before.down - service.down
        if len(part) > 1:
            self.realised = float(np.clip(real / gain.sum(), LEAST_REALISED, MOST_REALISED))
        ratio = np.minimum(real * gain / gain.sum(), self._wanted()) / self.slots.price[part]
        stock = self.stock.copy()
        levels = np.empty_like(part)
        for at, each in enumerate(part.tolist()):
            stock[each] += 1
            levels[at] = stock[each]
        down = _between(before.down, service.down, gain)
        backorders = _between(before.backorders.sum(), service.backorders.sum(), backorders_saved)
        self._steps.append((part, levels, ratio, down, backorders))
        self.stock = stock
        self.service = service


def _between(start: float, end: float, weight: Floats) -> Floats:
    """The values after each of some steps from `start` to `end`, of these relative sizes."""
    done = np.cumsum(weight + TINY)
    return end + (start - end) * (1 - done / done[-1])
