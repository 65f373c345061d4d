"""Storage and then duty, as a transient birth-death chain that is absorbed at a stock-out.

With m spares and j bad items, j rises at rate (m - j) v in store and k l + (m - j) v on duty, for
k units in service that fail at rate l and spares that fail at rate v. It falls at the repair rate.
A binomial number of units is found bad when duty starts, and j = m + 1 is the stock-out. With
repair the chain is solved by uniformization, and without by incomplete beta and gamma functions.

Each function gives `[0]`, the chance of no stock-out, and `[1]`, the chance of one. Both are sums
of positive terms, so each keeps its digits when it is small. A count of *good* spares is taken
after the failed units in service have been replaced.
"""

import numpy as np
from scipy import special

from optim.core.arrays import Floats, Ints, offsets_of, ranges, run_of
from optim.core.run_context import RunContext
from optim.kinds.reserve.inputs import ReserveInputs
from optim.probability import markov

# Chains are solved side by side in batches of about this many states, which fit the cache.
BATCH_STATES = 15_000
# With no more ageing or demand than these over the duty, spares are taken not to age.
LEAST_DECAY = 1e-24
LEAST_DEMAND = 1e-200
# Past this decay no spare is left, and only a unit's failure can change the outcome.
MAX_DECAY = 600
# The steps between looks at the clock, and the seconds that they may run past the time limit.
CHECK_EVERY = 512
OVERRUN_SECONDS = 1.0
# The steps that uniformization takes beyond the expected number, for the Poisson tails.
EXTRA_STEPS = 150
# A small chain is counted as having at least one state for every so many of its steps.
STEPS_PER_STATE = 100
# Squaring, in state-steps: its fixed cost, that of each entry, and the multiplications in one.
SQUARING_OVERHEAD = 1e6
SQUARING_PER_ENTRY = 100
PRODUCTS_PER_STEP = 40


def _unready(inputs: ReserveInputs, part: Ints, most: int) -> tuple[Floats, Floats]:
    """`[i, y]` up to `most`: the chance that duty starts with y bad units, and with more."""
    units = inputs.units[part, None]
    ready = inputs.readiness[part, None]
    y = np.arange(min(most, int(units.max())) + 1)
    ways = np.zeros((len(part), len(y)))
    np.cumsum(np.log(np.maximum(units - y[:-1], 1) / y[1:]), axis=1, out=ways[:, 1:])
    log = ways + special.xlog1py(y, -ready) + special.xlogy(np.maximum(units - y, 0), ready)
    more = special.betainc(y + 1, np.maximum(units - y, 1), 1 - ready) * (y < units)
    more = np.pad(more, ((0, 0), (0, most + 1 - len(y))))
    return np.exp(np.where(y <= units, log, -np.inf)), more


def _through_duty(inputs: ReserveInputs, part: Ints, most: int) -> Floats:
    """`[outcome, i, g]`: from g good spares at the start of duty, with no repair.

    The spares last for a sum of exponential times with rates k l + n v, n = 0 to g. So
    exp(-v x that time) has a beta distribution, with parameters k l / v and g + 1.
    """
    demand = (inputs.units * inputs.failure_rate * inputs.duty)[part]
    decay = inputs.shelf_failure_rate[part] * inputs.duty
    lives = np.arange(1.0, most + 2)
    outcome = np.empty((2, len(part), most + 1))
    ages = (decay > LEAST_DECAY) & (demand > LEAST_DEMAND)
    outcome[0, ~ages] = special.gammaincc(lives, demand[~ages, None])
    outcome[1, ~ages] = special.gammainc(lives, demand[~ages, None])
    # Each is written in whichever of exp(-decay) and its complement is the smaller.
    rows = ages & (decay < 1)
    shape = (demand[rows] / decay[rows])[:, None]
    lost = -np.expm1(-decay[rows, None])
    outcome[:, rows] = special.betaincc(lives, shape, lost), special.betainc(lives, shape, lost)
    rows = ages & (decay >= 1)
    shape = (demand[rows] / decay[rows])[:, None]
    span = np.minimum(decay[rows, None], MAX_DECAY)
    lasts, fails = (f(shape, lives, np.exp(-span)) for f in (special.betainc, special.betaincc))
    late = shape * (decay[rows, None] - span)
    outcome[:, rows] = lasts * np.exp(-late), fails - lasts * np.expm1(-late)
    return outcome


def without_repair(inputs: ReserveInputs, part: Ints, most: int, run: RunContext) -> Floats:
    """`[outcome, i, stock]` for every stock up to `most`."""
    duty = _through_duty(inputs, part, most)
    bad, too_many = _unready(inputs, part, most)
    outcome = np.zeros_like(duty)  # from each number of spares that outlive the store
    outcome[1] = too_many
    for y in np.flatnonzero(bad.any(axis=0)):
        outcome[:, :, y:] += bad[:, y, None] * duty[:, :, : most + 1 - y]
    stored = inputs.shelf_failure_rate[part, None] * inputs.duty_start
    kept = np.exp(-stored)
    lost = -np.expm1(-stored)
    if not stored.any():
        return np.minimum(outcome, 1)
    # After step m, entry g >= m is for m spares that may fail in store and g - m that do not.
    for m in range(1, most + 1):
        if m % CHECK_EVERY == 0:
            run.check(OVERRUN_SECONDS)
        outcome[:, :, m:] = kept * outcome[:, :, m:] + lost * outcome[:, :, m - 1 : -1]
    return np.minimum(outcome, 1)


def steps(inputs: ReserveInputs, part: Ints, stock: Ints) -> Floats:
    """About how many steps it takes to follow each chain with repair through both stages."""
    shelf = inputs.repair_rate[part] + stock * inputs.shelf_failure_rate[part]
    demand = (inputs.units * inputs.failure_rate)[part]
    return EXTRA_STEPS + shelf * inputs.duty_end + demand * inputs.duty


def work(inputs: ReserveInputs, part: Ints, stock: Ints) -> tuple[Floats, Floats]:
    """The cost of each chain in state-steps: stepped in a batch, and squared by itself."""
    count = steps(inputs, part, stock)
    size = stock + 2.0
    per_step = np.maximum(size, count / STEPS_PER_STATE)
    stepped = np.where(count <= markov.MAX_STEPS, count * per_step, np.inf)
    per_entry = SQUARING_PER_ENTRY + size * np.log2(count) / PRODUCTS_PER_STEP
    squared = SQUARING_OVERHEAD + size**2 * per_entry
    return stepped, np.where(size <= markov.DENSE_STATES, squared, np.inf)


def batches(inputs: ReserveInputs, part: Ints, stock: Ints) -> list[Ints]:
    """Positions of the chains to solve together: those that need about as many steps."""
    stepped, squared = work(inputs, part, stock)
    count = steps(inputs, part, stock)
    alone = squared < stepped
    order = np.flatnonzero(~alone)[np.argsort(count[~alone], kind="stable")]
    block = np.cumsum(stock[order] + 2) // BATCH_STATES
    speed = np.log2(count[order]).astype(int)
    cuts = np.flatnonzero(np.diff(block) | np.diff(speed)) + 1
    return [each for each in (*np.split(order, cuts), *np.flatnonzero(alone)[:, None]) if len(each)]


def with_repair(inputs: ReserveInputs, part: Ints, stock: Ints, run: RunContext) -> Floats:
    """`[outcome, i]` for part `part[i]` at `stock[i]`, from one chain that holds them all."""
    offsets = offsets_of(stock + 2)
    state = np.arange(offsets[-1])
    chain = run_of(offsets)
    bad = state - offsets[chain]
    row = part[chain]
    out = offsets[1:] - 1
    good = stock[chain] - bad  # -1 is the stock-out
    shelf = np.maximum(good, 0) * inputs.shelf_failure_rate[row]
    repair = inputs.repair_rate[row] * ((bad > 0) & (good >= 0))

    def after(pmf: Floats, fail: Floats, time: float) -> Floats:
        source = np.tile(state, 2)
        target = np.concatenate((state + 1, state - 1))
        moves = markov.generator(source, target, np.concatenate((fail, repair)), len(state))
        return markov.transient(moves, pmf, np.array([time]), run=run)[0] if time else pmf

    stored = after((bad == 0).astype(float), shelf, inputs.duty_start)
    pmf = np.zeros(len(state))
    parts, which = np.unique(part, return_inverse=True)
    unready, too_many = _unready(inputs, parts, int(stock.max()))
    pmf[out] = np.add.reduceat(stored * too_many[which[chain], good], offsets[:-1])
    for y in np.flatnonzero(unready.any(axis=0)):
        enough = ranges(offsets[:-1], np.maximum(stock + 1 - y, 0))
        pmf[enough + y] += stored[enough] * unready[which[chain[enough]], y]
    demand = (inputs.units * inputs.failure_rate)[row] * (good >= 0)
    pmf = after(pmf, shelf + demand, inputs.duty)
    return np.minimum([np.add.reduceat(pmf * (good >= 0), offsets[:-1]), pmf[out]], 1)
