"""Times and errors of the redundancy kind: `python benchmarks/redundancy.py [times] [errors]`."""

from functools import partial
from pathlib import Path

import numpy as np
from harness import header, peak_megabytes, row, run_chosen, timed

import optim
from optim.core.run_context import RunContext
from optim.kinds.redundancy import chain
from optim.probability import balance, markov

PAPER = Path(__file__).parent.parent / "tests" / "cases" / "redundancy-paper.toml"


def instance(parts=20, seed=0):
    """Groups in series with loads of 0.02 to 0.5, and least cost for an availability of 0.99."""
    rng = np.random.default_rng(seed)
    needed, life = rng.integers(1, 5, parts), rng.lognormal(7.5, 0.7, parts)
    repair = np.exp(rng.uniform(np.log(0.02), np.log(0.5), parts)) * life / needed
    columns = {
        "part": [f"G{index}" for index in range(parts)],
        "price": np.ceil(rng.lognormal(9, 1, parts)),
        "needed": needed,
        "life": life,
        "life_cv": rng.choice([0.6, 0.75, 1, 1.5], parts),
        "standby_life": life * rng.uniform(10, 50, parts),
        "repair": repair,
        "repair_cv": rng.choice([0.75, 1, 1.5], parts),
        "vacation": repair * rng.uniform(0.3, 2, parts),
        "max_vacations": rng.integers(0, 4, parts),
    }
    goal = {"minimize": "cost", "at_least": {"availability": 0.99}}
    return optim.Problem("redundancy", horizon=1000, parts=columns, goal=goal)


def times():
    header("Redundancy", "case", "answer", "seconds", "peak MB so far")

    def show(name, answer, seconds):
        row(name, answer, f"{seconds:.2f}", f"{peak_megabytes():,.0f}")

    seen, seconds = timed(lambda: optim.evaluate(optim.load(PAPER), {"unit": 46}))
    answer = f"availability {seen.measures['availability']:.6f}"
    show("Yin et al.'s case at n = 50, every index", answer, seconds)
    cases = {
        "Yin et al.'s case, availability 0.9": optim.load(PAPER).with_goal(
            at_least={"availability": 0.9}
        ),
        "20 groups, least cost": instance(20),
        "200 groups, least cost": instance(200),
    }
    for name, problem in cases.items():
        result, seconds = timed(partial(optim.solve, problem))
        show(name, result.status, seconds)


def errors():
    header("Errors of the chains", "check", "states", "largest relative error")
    paper = optim.load(PAPER)._model.inputs.groups[0]
    built = chain.build(paper, 46)
    steady = markov.stationary(built.generator, smallest=markov.TINY)
    error = steady @ built.failure_rate * paper.life.mean / (4 * steady[~built.down].sum()) - 1
    row("flow balance, Yin et al.'s case at n = 50", f"{len(steady):,}", f"{abs(error):.0e}")
    for speed in (1, 1e6):
        part = {"part": "a", "price": 1, "needed": 3, "max_vacations": 2}
        times = {"life": 1, "standby_life": 3, "repair": 0.4 / speed, "vacation": 0.5}
        part |= {name: {"mean": mean, "cv": 0.8} for name, mean in times.items()}
        group = optim.Problem("redundancy", parts=[part])._model.inputs.groups[0]
        generator = chain.build(group, 20).generator
        steady = markov.stationary(generator, smallest=markov.TINY)
        error = np.abs(steady / balance.eliminate(generator.maximum(0), RunContext()) - 1).max()
        name = f"every state against elimination, repair {times['repair']:g} of a life"
        row(name, f"{len(steady):,}", f"{error:.0e}")


if __name__ == "__main__":
    run_chosen(times, errors)
