"""How many of each spare to hold, and where.

The names in `__all__` are the public interface; every submodule is private. Each is imported on
first use, so that the command starts without NumPy and a greedy solve runs without Pyomo.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from optim.commands.backtest import backtest
    from optim.commands.block import block, read_block
    from optim.commands.compare import compare
    from optim.commands.curve import curve
    from optim.commands.evaluate import evaluate
    from optim.commands.export import export
    from optim.commands.init import init
    from optim.commands.simulate import simulate
    from optim.commands.solve import solve
    from optim.errors import InputError, SparesError
    from optim.problem import Problem, load
    from optim.result import Backtest, Comparison, Curve, Evaluation, Result, Simulation

__version__ = "0.1.0"

_HOMES = {
    "commands.backtest": ("backtest",),
    "commands.block": ("block", "read_block"),
    "commands.compare": ("compare",),
    "commands.curve": ("curve",),
    "commands.evaluate": ("evaluate",),
    "commands.export": ("export",),
    "commands.init": ("init",),
    "commands.simulate": ("simulate",),
    "commands.solve": ("solve",),
    "errors": ("InputError", "SparesError"),
    "problem": ("Problem", "load"),
    "result": ("Backtest", "Comparison", "Curve", "Evaluation", "Result", "Simulation"),
}

__all__ = [
    "Backtest",
    "Comparison",
    "Curve",
    "Evaluation",
    "InputError",
    "Problem",
    "Result",
    "Simulation",
    "SparesError",
    "backtest",
    "block",
    "compare",
    "curve",
    "evaluate",
    "export",
    "init",
    "load",
    "read_block",
    "simulate",
    "solve",
]


if not TYPE_CHECKING:  # or a type checker would take any misspelt name for one of ours

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"optim.{home}"), name)
        raise AttributeError(f"module 'optim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
