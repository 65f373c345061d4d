"""The network kind at full size, and each evaluator's error against simulation.

`python benchmarks/network.py [times|errors|selection]` prints one of its tables, or all three.
"""

import resource
import sys
import time
from unittest import mock

import numpy as np

import optim
from optim.stochastic.network import tabulator

MEASURES = ("backorders", "fill_rate", "availability")


def instance(parts: int, seed: int, evaluator: str = "vari-metric") -> optim.Problem:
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


def times() -> None:
    bases = [{"site": f"base{i}"} for i in range(1, 11)]
    each_base = [{"where": base, "at_least": {"availability": 0.95}} for base in bases]
    cases = {
        "1,000 parts, a depot and 10 bases, a budget": (
            lambda: instance(1000, 1),
            "optimal, 20 s, 2,000 MB",
        ),
        "200 assemblies of 5 sub-parts, 15 sites on three levels, a budget": (
            lambda: indentured(200, 1),
            "60 s",
        ),
        "1,000 parts, least cost for 95% availability at each of 10 bases": (
            lambda: instance(1000, 1).replace(goal={"subsets": each_base}),
            "",
        ),
    }
    print("| case | status | gap | seconds | CPU seconds | peak MB so far | target |")
    print("|---|---|---|---|---|---|---|")
    for name, (build, target) in cases.items():
        wall, cpu = time.perf_counter(), time.process_time()
        result = optim.solve(build())
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        gap = "no bound" if result.gap is None else f"{result.gap:.1e}"
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        row = f"{result.status} | {gap} | {wall:.1f} | {cpu:.1f} | {peak:,.0f} | {target}"
        print(f"| {name} | {row} |", flush=True)


def errors(networks: int = 6) -> None:
    """Each evaluator on plans that vari-metric chose, so on the plans that would be bought."""
    shapes = {
        "depot and 10 bases": (lambda seed: instance(10, seed), ["exact"]),
        "three levels, sub-parts": (lambda seed: indentured(3, seed), []),
    }
    print("| networks | evaluator | backorders, mean | worst | fill rate, mean | worst ", end="")
    print("| availability, mean | worst |\n|---|---|---|---|---|---|---|---|")
    for shape, (build, more) in shapes.items():
        rows: dict[str, list[np.ndarray]] = {}
        for seed in range(networks):
            problem = build(seed).with_goal(minimize="cost", at_most={"delay": (2, 0.5)[seed % 2]})
            plan = optim.solve(problem, "greedy")
            simulated = optim.simulate(problem, plan, seed=seed).simulated
            truth = np.array([simulated[name]["mean"] for name in MEASURES])
            scale = np.array([truth[0], 1, 1])
            for evaluator in ("metric", "vari-metric", *more):
                found = optim.evaluate(problem.replace(evaluator=evaluator), plan).measures
                error = (np.array([found[name] for name in MEASURES]) - truth) / scale
                rows.setdefault(evaluator, []).append(error)
            noise = np.array([simulated[name]["standard_error"] for name in MEASURES]) / scale
            rows.setdefault("(one standard error)", []).append(noise)
        for evaluator, found_errors in rows.items():
            table = np.array(found_errors)
            worst = table[np.abs(table).argmax(axis=0), range(3)]
            pairs = np.column_stack((table.mean(axis=0), worst)).ravel()
            cells = [f"{v:+.1%}" for v in pairs[:2]] + [f"{v:+.4f}" for v in pairs[2:]]
            print(f"| {shape} | {evaluator} | {' | '.join(cells)} |", flush=True)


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
    print("| least cost for | proven | selection optimal | mean excess | worst |")
    print("|---|---|---|---|---|")
    for name, (shape, goal) in cases.items():
        excess = []
        for seed in range(networks):
            problem = _small(*shape, seed).replace(goal=goal)
            best = optim.solve(problem)
            with mock.patch.object(tabulator, "MAX_LISTED", 0):
                found = optim.solve(problem.replace())
            if best.status == "optimal":
                excess.append(found.objective / best.objective - 1)
        row = f"{len(excess)} of {networks} | {sum(each < 1e-9 for each in excess)}"
        print(f"| {name} | {row} | {np.mean(excess):.1%} | {max(excess):.1%} |", flush=True)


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


def main() -> None:
    tables = {table.__name__: table for table in (times, errors, selection)}
    for name, table in tables.items():
        if name in sys.argv[1:] or not tables.keys() & sys.argv[1:]:
            table()
            print()


if __name__ == "__main__":
    main()
