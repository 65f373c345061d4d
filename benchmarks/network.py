"""The network kind at full size, and each evaluator's error against simulation.

python benchmarks/network.py [times] [curves] [peer] [annealing] [errors] [additions] [selection]
"""

from functools import partial
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
from harness import header, peak_megabytes, row, run_chosen, timed
from network_peers import anneal, marginal_analysis

import optim
from optim.kinds.network.search import exact_tables

MODELS = Path(__file__).parents[1] / "models"


def instance(parts: int, seed: int, evaluator: str = "auto") -> optim.Problem:
    """A depot and ten unlike bases, with a budget of twice the value of the pipelines."""
    rng = np.random.default_rng(seed)
    sites = [{"site": "depot"}] + [
        {
            "site": f"base{i}",
            "supplier": "depot",
            "systems": int(rng.integers(6, 31)),
            "usage": float(rng.uniform(0.6, 1.4)),
            "ship_time": float(rng.uniform(2, 15)),
            "repair_time": float(rng.uniform(3, 10)),
        }
        for i in range(1, 11)
    ]
    table = {
        "part": [f"P{i}" for i in range(parts)],
        "price": np.round(rng.lognormal(7, 1.2, parts), 2),
        "mtbf": rng.lognormal(7.8, 1.1, parts),
        "lead_time": rng.uniform(20, 90, parts),
        "repair_share": rng.uniform(0, 0.6, parts),
    }
    return _with_budget(optim.Problem("network", evaluator=evaluator, sites=sites, parts=table))


def indentured(assemblies: int, seed: int, common: float = 0.0) -> optim.Problem:
    """Five sub-parts to an assembly, at a depot, three hubs and eleven bases.

    A share `common` of the links lead to one of fifty sub-parts that many assemblies use.
    """
    rng = np.random.default_rng(seed)
    sites = [{"site": "depot"}]
    for i in range(3):
        hub = {"ship_time": float(rng.uniform(5, 15)), "repair_share": 0.4, "repair_time": 12}
        sites.append({"site": f"hub{i}", "supplier": "depot", **hub})
    for i in range(11):
        base = {"systems": int(rng.integers(6, 31)), "ship_time": float(rng.uniform(1, 5))}
        shop = {"repair_share": float(rng.uniform(0.1, 0.5)), "repair_time": 4}
        sites.append({"site": f"base{i}", "supplier": f"hub{i % 3}", **base, **shop})
    parts, structure = {}, []
    for i in range(assemblies):
        price = float(rng.lognormal(9, 1))
        parts[f"A{i}"] = {"price": round(price, 2), "mtbf": float(rng.lognormal(7.3, 1))}
        shared = rng.permutation(50)
        for j, share in enumerate(rng.dirichlet(np.full(6, 2.0))[:5].tolist()):
            name = f"C{shared[j]}" if rng.random() < common else f"A{i}-{j}"
            parts.setdefault(name, {"price": round(price * float(rng.uniform(0.02, 0.25)), 2)})
            structure.append({"parent": f"A{i}", "part": name, "fault_share": share})
    rows = [{"part": k, "lead_time": float(rng.uniform(20, 70)), **v} for k, v in parts.items()]
    return _with_budget(optim.Problem("network", sites=sites, parts=rows, structure=structure))


def _with_budget(problem: optim.Problem) -> optim.Problem:
    model = problem._model
    return problem.with_goal(budget=round(2 * model.flows.pipeline.ravel() @ model.slots.price))


def long_pipelines(seed: int, hub: bool = False, links: tuple = ()) -> optim.Problem:
    """One assembly, with up to 240 units in the depot's pipeline, for two or three bases."""
    rng = np.random.default_rng([seed, hub, len(links)])

    def site(name: str, supplier: str) -> dict:
        times = {"ship_time": rng.uniform(0.5, 5), "repair_time": rng.uniform(1, 6)}
        return {
            "site": name,
            "supplier": supplier,
            "repair_share": rng.choice([0, 0.3, 0.8]),
            **times,
        }

    sites = [{"site": "depot"}, *[site("hub", "depot")] * hub]
    for i in range(rng.integers(2, 4)):
        fleet = {"systems": 10, "demand_rate": rng.uniform(0.05, 1)}
        sites.append(site(f"base{i}", "hub" if hub else "depot") | fleet)
    parts = [{"part": "A", "price": 1000, "lead_time": rng.uniform(10, 80)}]
    for name in sorted({part for _, part, _ in links}):
        price = int(rng.choice([30, 100, 300, 600]))
        parts.append({"part": name, "price": price, "lead_time": rng.uniform(20, 80)})
    structure = [dict(zip(("parent", "part", "fault_share"), x, strict=True)) for x in links]
    return optim.Problem("network", sites=sites, parts=parts, structure=structure or None)


def times() -> None:
    bases = [{"site": f"base{i}"} for i in range(1, 11)]
    each_base = [{"where": base, "at_least": {"availability": 0.95}} for base in bases]
    cases = {
        "1,000 parts, a depot and 10 bases, a budget": lambda: instance(1000, 1),
        "200 assemblies of 5 sub-parts, 15 sites, a budget": lambda: indentured(200, 1),
        "1,000 parts, least cost for 95% availability at each of 10 bases": (
            lambda: instance(1000, 1).replace(goal={"subsets": each_base})
        ),
        "2,000 assemblies, a budget": lambda: indentured(2000, 1),
        "2,000 assemblies, least cost for a delay of 0.2 days": (
            lambda: indentured(2000, 1).replace(goal={"at_most": {"delay": 0.2}})
        ),
    }
    header("Networks", "case", "status", "gap", "seconds", "peak MB so far")
    for name, build in cases.items():
        result, seconds = timed(lambda build=build: optim.solve(build()))
        gap = "no bound" if result.gap is None else f"{result.gap:.1e}"
        row(name, result.status, gap, f"{seconds:.1f}", f"{peak_megabytes():,.0f}")


def curves() -> None:
    """Each of three points is also solved by itself, to see what the sweep gives up."""
    cases = {
        "`models/network`": partial(optim.load, MODELS / "network" / "model.toml"),
        "`models/service-network`": partial(optim.load, MODELS / "service-network" / "model.toml"),
        "50 assemblies": partial(indentured, 50, 1),
    }
    header("Curves of 20 points", "model", "solve, s", "curve, s", "times", "worst excess cost")
    for name, build in cases.items():
        once, (drawn, seconds) = optim.solve(build()).seconds, timed(partial(optim.curve, build()))
        excess = []
        for point in drawn.exact[6::6]:
            sense = "at_least" if drawn.y == "availability" else "at_most"
            problem = build()
            if problem._goal.objective is None or problem._goal.objective.measure != "cost":
                problem = problem.replace(goal={"minimize": "cost"})
            best = optim.solve(problem.with_goal(**{sense: {drawn.y: point.measures[drawn.y]}}))
            excess.append(point.measures["cost"] / best.objective - 1)
        row(name, f"{once:.1f}", f"{seconds:.1f}", f"{seconds / once:.1f}", f"{max(excess):+.1%}")


def peer() -> None:
    """Both plans are judged by whole distributions. Ours then matches the peer's backorders."""
    names = "backorders as it sees them", "in truth", "seconds", "our cost for those", "seconds"
    header("Classic VARI-METRIC marginal analysis, for a budget", "assemblies", *names)
    for assemblies in (20, 200):
        problem = indentured(assemblies, 1)
        model, budget = problem._model, problem._goal.limits[0].value
        (stock, claimed), seconds = timed(
            partial(marginal_analysis, model.flows, model.slots, budget)
        )
        plan = {**model.slots.named(np.arange(stock.size)), "stock": stock}
        theirs = optim.evaluate(problem, plan).measures
        ours = optim.solve(problem.replace(goal={"at_most": {"backorders": theirs["backorders"]}}))
        figures = (f"{each:.2f}" for each in (claimed, theirs["backorders"]))
        saving = f"{ours.objective / theirs['cost'] - 1:+.1%}"
        row(assemblies, *figures, f"{seconds:.1f}", saving, f"{ours.seconds:.1f}")


def annealing(steps: int = 6_000) -> None:
    """How much cheaper a long search by other means gets than our plan, at the same service."""
    cases = {"`models/network`": optim.load(MODELS / "network" / "model.toml")}
    cases["3 assemblies"] = indentured(3, 1).replace(goal={"at_most": {"backorders": 0.5}})
    header(
        "Simulated annealing",
        "model",
        "ours",
        "bound",
        "from the pipelines",
        "from ours",
        "seconds",
    )
    for name, problem in cases.items():
        ours = optim.solve(problem)
        starts = (
            np.ceil(problem._model.flows.pipeline).astype(int),
            np.array(ours.plan.columns["stock"]),
        )
        found, seconds = timed(lambda p=problem, s=starts: [anneal(p, each, steps) for each in s])
        cells = (f"{each / ours.objective - 1:+.2%}" for each in (ours.bound, *found))
        row(name, f"{ours.objective:,.0f}", *cells, f"{seconds:.0f}")


def _errors_of(build, evaluator: str, networks: int) -> list:
    """An evaluator on the plans that it chose itself, since a search seeks out its errors."""
    found = []
    for seed in range(networks):
        goal = {"at_most": {"delay": (1, 0.2, 0.02)[seed % 3]}}
        problem = build(seed).replace(evaluator=evaluator, goal=goal)
        run = optim.simulate(problem, optim.solve(problem, "greedy"), seed=seed)
        truth, ours = run.simulated["backorders"], run.calculated
        fill = ours["fill_rate"] - run.simulated["fill_rate"]["mean"]
        relative = np.array([ours["backorders"], truth["standard_error"]]) / truth["mean"]
        found.append((relative[0] - 1, relative[1], fill))
    error, noise, fill = np.array(found).T
    cells = [f"{each:+.1%}" for each in (error.mean(), error.min(), error.max())]
    over = np.count_nonzero(np.abs(error) > np.maximum(0.05, 2 * noise))
    return [*cells, over, f"{noise.max():.1%}", f"{max(fill, key=abs):+.4f}"]


_ERRORS = "backorders, mean", "lowest", "highest", "over 5%", "noise", "fill rate, worst"
_THREE = tuple(("A", name, 0.32) for name in "xyz")


def errors(networks: int = 12) -> None:
    nested = ("A", "x", 0.5), ("A", "z", 0.4), ("x", "y", 0.8)
    twice = ("A", "x", 0.5), ("A", "y", 0.4), ("x", "y", 0.7)
    shapes = {
        "10 parts, 10 bases": partial(instance, 10),
        "3 assemblies of 5 sub-parts, 15 sites": partial(indentured, 3),
        "long": long_pipelines,
        "long, with a hub": partial(long_pipelines, hub=True),
        "long, 1 sub-part": partial(long_pipelines, links=(("A", "x", 0.9),)),
        "long, with a hub, 3 sub-parts": partial(long_pipelines, hub=True, links=_THREE),
        "long, two indentures": partial(long_pipelines, links=nested),
        "long, a sub-part at both indentures": partial(long_pipelines, links=twice),
    }
    header("Errors against simulation", "networks", "evaluator", *_ERRORS)
    for (shape, build), evaluator in product(shapes.items(), ("auto", "vari-metric", "metric")):
        row(shape, evaluator, *_errors_of(build, evaluator, networks))


def _with(build, seed: int, ratios: tuple = (), by_site: bool = False, lots: bool = False):
    """A network with lumpy demand, or with scrap that is bought in lots."""
    problem, rng = build(seed), np.random.default_rng([seed, 5])
    rows, flows = problem._model.slots.named(np.arange(len(problem._model.slots))), []
    for part in dict.fromkeys(rows["part"].tolist()):
        ratio = rng.choice(ratios or [1])
        for at, site in enumerate(rows["site"][rows["part"] == part].tolist()):
            ratio = rng.choice(ratios) if by_site else ratio
            flows.append({"part": part, "site": site, "variance_to_mean": ratio})
            if lots and not at:
                flows[-1] |= {"scrap_share": 0.3, "purchase_time": 90}
                flows[-1] |= {"order_quantity": int(rng.choice([2, 5, 20]))}
    return problem.replace(flows=flows, ordering="fixed" if lots else None)


def additions(networks: int = 12) -> None:
    ten, joined = partial(instance, 10), partial(indentured, 3)
    shapes = {
        "10 parts, 10 bases; ratios 1.5 to 10": partial(_with, ten, ratios=(1.5, 3, 10)),
        "the same, a ratio for each site": partial(_with, ten, ratios=(1, 3, 10), by_site=True),
        "3 assemblies, 15 sites; ratios 1.5 to 10": partial(_with, joined, ratios=(1.5, 3, 10)),
        "long; ratios 1.05 to 10": partial(_with, long_pipelines, ratios=(1.05, 3, 10)),
        "long, a ratio for each site": partial(_with, long_pipelines, ratios=(1, 10), by_site=True),
        "10 parts, 10 bases; scrap and lots": partial(_with, ten, lots=True),
        "3 assemblies, 15 sites; scrap and lots": partial(_with, joined, lots=True),
        "10 parts, 10 bases; lumpy, scrap, lots": partial(_with, ten, ratios=(1.5, 3), lots=True),
    }
    header("Lumpy demand, scrap and lots against simulation", "networks", *_ERRORS)
    for shape, build in shapes.items():
        row(shape, *_errors_of(build, "auto", networks))


def selection(networks: int = 12) -> None:
    """What the selection loses against the proven optimum, where both can be had."""
    bases = [{"where": {"site": f"base{i}"}, "at_least": {"fill_rate": 0.8}} for i in (0, 1)]
    cases = {
        "an assembly and 2 sub-parts at 2 sites, backorders": (
            (1, 2, 1),
            {"at_most": {"backorders": 0.1}},
        ),
        "3 parts at 3 sites, fill rate at each base": ((3, 0, 2), {"subsets": bases}),
        "2 parts at 3 sites, availability": ((2, 0, 2), {"at_least": {"availability": 0.98}}),
    }
    header("The selection", "least cost for", "proven", "selection optimal", "mean excess", "worst")
    for name, (shape, goal) in cases.items():
        excess = []
        for seed in range(networks):
            problem = _small(*shape, seed).replace(goal=goal)
            best = optim.solve(problem)
            with mock.patch.object(exact_tables, "MAX_LISTED", 0):
                found = optim.solve(problem.replace())
            if best.status == "optimal":
                excess.append(found.objective / best.objective - 1)
        counts = f"{len(excess)} of {networks}", sum(each < 1e-9 for each in excess)
        row(name, *counts, f"{np.mean(excess):.1%}", f"{max(excess):.1%}")


def spending() -> None:
    """Least running cost, and least value on hand, with the plans' errors against simulation."""
    shapes = {
        "300 parts, 10 bases": partial(instance, 300, 1),
        "10 parts, 10 bases; lumpy, scrap, lots": partial(
            _with, partial(instance, 10), 1, ratios=(1.5, 3), lots=True
        ),
        "40 assemblies of 5 sub-parts, 15 sites": partial(indentured, 40, 1),
    }
    goals = {
        "running_cost": {},
        "on_hand_value": {"at_most": {"delay": 0.3}},
    }
    header("What is spent", "network", "least", "status", "gap", "seconds", "against simulation")
    for (shape, build), (name, limits) in product(shapes.items(), goals.items()):
        problem = build()
        parts = {
            "data": problem._keys["parts"],
            "defaults": {"shortage_cost": 60, "order_cost": 20},
        }
        goal = {"minimize": name, **limits}
        problem = problem.replace(parts=parts, holding_rate=0.25, time_unit="day", goal=goal)
        result, seconds = timed(partial(optim.solve, problem))
        error = result.objective / optim.simulate(problem, result).simulated[name]["mean"] - 1
        gap = "no bound" if result.gap is None else f"{result.gap:.2%}"
        row(shape, f"`{name}`", result.status, gap, f"{seconds:.0f}", f"{error:+.1%}")


def _small(assemblies: int, sub_parts: int, bases: int, seed: int) -> optim.Problem:
    rng = np.random.default_rng(seed)
    sites = [{"site": "depot"}] + [
        {"site": f"base{i}", "supplier": "depot", "systems": int(rng.integers(5, 15))}
        | {"ship_time": rng.uniform(2, 10), "repair_share": 0.4, "repair_time": 5}
        for i in range(bases)
    ]
    parts, structure = [], []
    for i in range(assemblies):
        parts.append({"part": f"A{i}", "price": int(rng.integers(50, 100))})
        parts[-1] |= {"mtbf": rng.uniform(150, 600), "lead_time": rng.uniform(15, 40)}
        for j in range(sub_parts):
            parts.append({"part": f"A{i}-{j}", "price": int(rng.integers(15, 40)), "lead_time": 30})
            structure.append({"parent": f"A{i}", "part": f"A{i}-{j}", "fault_share": 0.4})
    return optim.Problem("network", sites=sites, parts=parts, structure=structure or None)


if __name__ == "__main__":
    run_chosen(times, curves, peer, annealing, errors, additions, selection, spending)
