"""Seeded pipeline problems: ordinary ones, and those that trouble a solver."""

import numpy as np

import optim

CLASSES = ("a", "b", "c")
AWKWARD = ("identical parts", "equal prices", "prices over eight decades", "huge pipelines")


def columns(count, seed=0, batches=False, style=None):
    """Prices and pipelines spread about as widely as those of a real store."""
    rng = np.random.default_rng(seed)
    parts = {
        "part": np.array([f"P{i}" for i in range(count)], dtype=object),
        "price": np.round(rng.lognormal(3, 1.8, count), 2) + 0.01,
        "demand_rate": np.round(rng.lognormal(-1, 1.2, count), 4) + 1e-4,
        "lead_time": rng.integers(1, 19, count).astype(float),
        "weight": np.round(rng.lognormal(0, 1.2, count), 1) + 0.1,
        "class": rng.choice(CLASSES, count, p=(0.1, 0.3, 0.6)).astype(object),
    }
    parts["price"], parts["weight"] = np.round(parts["price"], 2), np.round(parts["weight"], 1)
    if batches:
        parts["variance_to_mean"] = np.round(1 + rng.lognormal(1, 0.9, count), 2)
    if style == "identical parts":
        parts = {
            k: v if k in ("part", "class") else v[np.arange(count) % 3] for k, v in parts.items()
        }
    elif style == "equal prices":
        parts["price"] = np.full(count, 25.0)
    elif style == "prices over eight decades":
        parts["price"] = 10 ** rng.uniform(-2, 6, count)
    elif style == "huge pipelines":
        parts["demand_rate"][:4] = (
            np.array([18_399, 25_000, 40_000, 60_000]) / parts["lead_time"][:4]
        )
    return parts


def pipeline_cost(problem):
    """What it costs to hold every pipeline's mean, which budgets are given as multiples of."""
    model = problem._model
    return float(model.slots.price @ model.inputs.resupply.pipeline)


def under_budget(problem, multiple):
    return problem.with_goal(minimize="backorders", budget=round(multiple * pipeline_cost(problem)))


def for_fill_rate(problem, level=0.95):
    return problem.with_goal(minimize="cost", at_least={"fill_rate": level})


def with_more_limits(problem, level=0.95):
    """Least cost for a fill rate, with a weight limit and three subset limits, all binding."""
    subsets = [
        {"where": {"class": name}, "at_least": {"fill_rate": 1 - (1 - level) * share}}
        for name, share in zip(CLASSES, (0.3, 0.8, 1), strict=True)
    ]
    subsets[2] = {"where": {"class": "c"}, "at_most": {"backorders": 1e12}}
    goal = {"minimize": "cost", "at_least": {"fill_rate": level}, "subsets": subsets}
    loose = optim.solve(problem.replace(goal=goal), "greedy")
    subsets[2]["at_most"]["backorders"] = round(0.8 * loose.limits[-1]["value"], 2)
    goal["at_most"] = {"weight": 1e12}
    loose = optim.solve(problem.replace(goal=goal), "greedy")
    goal["at_most"] = {"weight": round(0.95 * loose.measures["weight"])}
    return problem.replace(goal=goal)
