"""The fleet kind: solve times, and the errors of the decomposition.

    python benchmarks/fleet.py [times] [chain] [simulation]

Errors are in availability, against the exact chain for 2 to 4 parts and against simulation for 50.
"""

from functools import partial

import numpy as np
from harness import header, row, run_chosen, timed
from scipy.stats import poisson

import optim
from optim.core.run_context import RunContext
from optim.kinds.fleet.chain import count_states, solve_chain
from optim.kinds.fleet.decomposition import decompose
from optim.kinds.fleet.inputs import FleetInputs
from optim.simulation.fleet import FleetSimulator

# The range of a part's mean number in repair while every system runs.
PIPELINES = {"short": (0.3, 4.0), "long": (8.0, 40.0)}
METHODS = ("decomposition", "without correlation", "independent demand")


def log_uniform(rng, low, high, count):
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


def instance(parts, seed, cannibalize=False, systems=50, pipelines=(0.1, 20.0), **keys):
    """Least cost for an availability of 0.9, with prices from 10 to 10,000."""
    rng = np.random.default_rng(seed)
    per_system = rng.integers(1, 5, parts)
    repair_time = log_uniform(rng, 10, 120, parts)
    table = {
        "part": [f"P{index}" for index in range(parts)],
        "price": np.round(log_uniform(rng, 10, 10_000, parts), 2),
        "per_system": per_system,
        "mtbf": systems * per_system * repair_time / log_uniform(rng, *pipelines, parts),
        "repair_time": repair_time,
    }
    goal = {"minimize": "cost", "at_least": {"availability": 0.9}}
    return optim.Problem(
        "fleet", systems=systems, cannibalize=cannibalize, parts=table, goal=goal, **keys
    )


def random_fleet(rng, parts, systems, cannibalize, pipelines):
    """A fleet whose repair rates span a factor of 11."""
    per_system, repair = rng.integers(1, 4, parts), log_uniform(rng, 0.3, 3.3, parts)
    failure = log_uniform(rng, *pipelines, parts) * repair / (systems * per_system)
    return FleetInputs(systems, cannibalize, per_system, failure, repair)


def plan_near(rng, inputs, level):
    """An uneven plan that just reaches an availability."""
    mean, uneven = inputs.systems * inputs.load, rng.normal(0, 0.5, len(inputs.load))

    def plan(safety):
        return np.maximum(np.rint(level * mean + (safety + uneven) * mean**0.5), 0).astype(int)

    low, high = -6.0, 8.0
    for _ in range(10):
        middle = (low + high) / 2
        down = decompose(inputs, plan(middle), RunContext(), passes=1).down
        low, high = (low, middle) if 1 - down / inputs.systems >= level else (middle, high)
    return plan(high)


def independent_demand(inputs, stock):
    """The textbook availability, in which every part fails as if all systems always ran."""
    systems, mean = inputs.systems, inputs.systems * inputs.load
    if inputs.cannibalize:
        covered = stock + inputs.per_system * np.arange(systems)[:, None]
        return poisson.cdf(covered, mean).prod(axis=1).mean()
    backorders = mean * poisson.sf(stock - 1, mean) - stock * poisson.sf(stock, mean)
    factor = np.maximum(1 - backorders / (systems * inputs.per_system), 0)
    return (factor**inputs.per_system).prod()


def errors(inputs, stock, truth):
    corrected = decompose(inputs, stock, RunContext())
    plain = decompose(inputs, stock, RunContext(), passes=12, correlated=False)
    values = [1 - each.down / inputs.systems for each in (corrected, plain)]
    return np.abs(np.array([*values, independent_demand(inputs, stock)]) - truth)


def mean_and_worst(found):
    return [f"{each.mean():.4f} / {each.max():.4f}" for each in np.array(found).T]


def chain(fleets=40):
    title = f"Error against the chain, mean / worst of {fleets} fleets, availability 0.8 to 0.97"
    header(title, "cannibalize", "pipelines", "systems", *METHODS)
    for cannibalize in (False, True):
        for name, pipelines in PIPELINES.items():
            for sizes in ((8, 8, 10, 12, 16, 25), (2, 3, 4, 5, 6, 7)):
                rng, found = np.random.default_rng(4), []
                while len(found) < fleets:
                    parts, systems = rng.integers(2, 5), int(rng.choice(sizes))
                    inputs = random_fleet(rng, parts, systems, cannibalize, pipelines)
                    stock = plan_near(rng, inputs, rng.uniform(0.79, 0.93))
                    if count_states(inputs, stock, 15_000) is not None:
                        truth = 1 - solve_chain(inputs, stock, RunContext()).down / systems
                        if 0.8 <= truth <= 0.97:
                            found.append(errors(inputs, stock, truth))
                span = f"{sizes[0]} to {sizes[-1]}"
                row(str(cannibalize).lower(), name, span, *mean_and_worst(found))


def simulation(runs=60):
    title = f"Error against simulation at 50 parts, one fleet a row, {runs} runs"
    header(title, "cannibalize", "pipelines", "systems", "simulated", "standard error", *METHODS)
    for cannibalize in (False, True):
        for name, pipelines in PIPELINES.items():
            for systems in (8, 20, 50):
                rng = np.random.default_rng(systems)
                inputs = random_fleet(rng, 50, systems, cannibalize, pipelines)
                stock = plan_near(rng, inputs, 0.85)
                simulator = FleetSimulator(inputs, stock)
                seen = [simulator.measures(simulator.run(rng, 1)) for _ in range(runs)]
                values = np.array([each["availability"] for each in seen])
                figures = values.mean(), values.std(ddof=1) / runs**0.5
                cells = [f"{v:.4f}" for v in (*figures, *errors(inputs, stock, values.mean()))]
                row(str(cannibalize).lower(), name, systems, *cells)


def solve_row(name, problem, method="exact"):
    result, seconds = timed(lambda: optim.solve(problem, method))
    measures = f"{result.measures['cost']:,.0f}", f"{result.measures['availability']:.6f}"
    row(name, method, result.evaluator, result.status, *measures, f"{seconds:.1f}")
    return result


def times():
    header("Fleets", "fleet", "method", "evaluator", "status", "cost", "availability", "seconds")
    for cannibalize in (False, True):
        pooled = ", cannibalised" if cannibalize else ""
        for method in ("greedy", "exact"):
            name = f"1,000 parts, 50 systems{pooled}"
            result = solve_row(name, instance(1000, 1, cannibalize), method)
        budget = round(result.measures["cost"], -3)
        for method in ("greedy", "exact"):
            best = instance(1000, 1, cannibalize).with_goal(maximize="availability", budget=budget)
            solve_row(f"{name}, budget", best, method)
        long = instance(1000, 1, cannibalize, pipelines=(5.0, 60.0))
        solve_row(f"{name}, 5 to 60 of each in repair", long)
        for parts in (3, 4):
            small = instance(parts, 1, cannibalize, systems=12, pipelines=(1.0, 5.0))
            solve_row(f"{parts} parts, 12 systems{pooled}", small)

    header("One chain", "fleet", "states", "seconds")
    for cannibalize in (False, True):
        rng = np.random.default_rng(1)
        inputs = random_fleet(rng, 5 - cannibalize, 12, cannibalize, (3.0, 6.0))
        stock = plan_near(rng, inputs, 0.9)
        solved, seconds = timed(partial(solve_chain, inputs, stock, RunContext()))
        name = f"{len(stock)} parts, 12 systems{', cannibalised' if cannibalize else ''}"
        row(name, f"{solved.states:,}", f"{seconds:.1f}")


if __name__ == "__main__":
    run_chosen(times, chain, simulation)
