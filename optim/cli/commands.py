"""The commands and their help."""

import io
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import click

import optim
from optim.cli import options
from optim.kinds import KINDS


class _Program(click.Group):
    """A group of commands, each of which returns its exit code."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, args: Sequence[str] | None = None, *rest: Any, **more: Any) -> NoReturn:  # type: ignore[override]
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            code = super().main(args, *rest, **{**more, "standalone_mode": False})
        except (Exception, KeyboardInterrupt) as error:
            from optim.cli.streams import fail

            # A faulty command line is never parsed as far as its flags.
            code = fail(error, as_json="--json" in (sys.argv[1:] if args is None else args))
        sys.exit(code)


@click.group("spares", cls=_Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(optim.__version__, prog_name="spares")
def main() -> None:
    """How many of each spare to hold, and where, with a proof of how good the answer is.

    MODEL is a .toml model file, or a bare CSV or spreadsheet of parts. To begin:

    \b
      spares serve
      spares init pipeline
      spares compare model.toml --report report.html

    Exit codes: 0 an answer, 1 no plan, 2 bad input, 3 a failure, 130 interrupted.
    """


def _run(
    work: Callable[..., Any], model: Path, flags: dict[str, Any], writes_plan: bool = True
) -> int:
    from optim.cli.run import Run

    search = {name: flags[name] for name in ("gap", "time_limit") if name in flags}
    return Run(model, flags, writes_plan)(partial(work, **search))


@main.command()
@options.model
@click.option(
    "--method",
    type=click.Choice(["exact", "greedy", "item-by-item"]),
    default="exact",
    help="An integer program (the default), marginal analysis with its shopping list, or one "
    "fill-rate target for every part.",
)
@options.goal
@options.search
@options.jobs
@options.output
@options.display
def solve(model: Path, method: Any, **flags: Any) -> int:
    """Find the best plan."""
    return _run(partial(optim.solve, method=method), model, flags)


@main.command()
@options.model
@options.stock(False, "Today's settings: stocks, reorder points and quantities, or min and max.")
@options.goal
@options.search
@options.jobs
@options.output
@options.display
def compare(model: Path, **flags: Any) -> int:
    """Set exact, greedy and item-by-item plans side by side, and beside today's."""
    return _run(partial(optim.compare, stock=flags["stock"]), model, flags)


@main.command()
@options.model
@click.option(
    "--points", type=click.IntRange(min=2), metavar="N", help="Plans on the curve.  [default: 20]"
)
@click.option("--max-cost", type=options.Number(least=0), metavar="C", help="Where the curve ends.")
@click.option("--all", "every", is_flag=True, help="Every non-dominated plan.")
@options.goal
@options.search
@options.jobs
@options.output
@options.plot
@options.display
def curve(
    model: Path, points: int | None, max_cost: float | None, every: bool, **flags: Any
) -> int:
    """Trace cost against service, exact and greedy."""
    work = partial(optim.curve, points=points, max_cost=max_cost, all=every)
    return _run(work, model, flags, writes_plan=False)


@main.command()
@options.model
@options.stock()
@options.goal
@options.output
@options.display
def evaluate(model: Path, **flags: Any) -> int:
    """Calculate the measures of a given plan."""
    return _run(lambda problem, **_: optim.evaluate(problem, flags["stock"]), model, flags)


@main.command()
@options.model
@options.stock()
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Random seed.  [default: 0]"
)
@click.option(
    "--runs", type=click.IntRange(min=1), metavar="N", help="Runs.  [default: chosen by the kind]"
)
@options.jobs
@options.output
def simulate(model: Path, seed: int, runs: int | None, **flags: Any) -> int:
    """Check a plan's calculated measures by simulation."""
    work = partial(optim.simulate, stock=flags["stock"], seed=seed, runs=runs)
    return _run(work, model, flags, writes_plan=False)


@main.command()
@options.model
@click.option(
    "--holdout",
    type=click.IntRange(min=1),
    metavar="N",
    help="The last periods, which are replayed.  [default: a quarter of them]",
)
@options.stock(False, "A plan to replay, in place of the best one.")
@options.goal
@options.search
@options.output
@options.plot
@options.display
def backtest(model: Path, holdout: int | None, **flags: Any) -> int:
    """Plan on the earlier demand, and replay the later."""
    return _run(partial(optim.backtest, holdout=holdout, stock=flags["stock"]), model, flags)


@main.command()
@options.model
@click.argument("file", type=options.PATH)
@options.goal
@options.as_json
def export(model: Path, file: Path, as_json: bool, **flags: Any) -> int:
    """Write the integer program (.lp, .mps) or its tables (.csv)."""
    from optim.cli.progress import Meter
    from optim.cli.run import read
    from optim.cli.streams import announce

    problem = read(model, flags)
    with Meter(f"writing {file}"):
        warnings = optim.export(problem, file)
    return announce(file, f"wrote {file}", warnings, as_json)


@main.command()
@click.argument("model", type=options.PATH, required=False)
@options.settings
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="[default: any free one]"
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def serve(model: Path | None, port: int, no_browser: bool, **flags: Any) -> int:
    """Open a page on this machine, to plan from a spreadsheet."""
    from optim.cli.serve import serve_until_stopped

    settings = options.settings_of(flags)
    if settings and model is None:
        raise click.UsageError("--set and --demand need a MODEL; give one.")
    return serve_until_stopped(model, settings, port, not no_browser)


@main.command(epilog=f"KIND is one of {', '.join(KINDS)}.")
@click.argument("kind", required=False)
@click.argument("directory", type=options.PATH, required=False, metavar="[DIR]")
@click.option("--from", "parts", type=options.PATH, metavar="FILE", help="Your own list of parts.")
@options.settings
@options.as_json
def init(kind: str | None, directory: Path | None, parts: Path | None, **flags: Any) -> int:
    """Write a starter model as DIR/model.toml, or with --from the model for your own file."""
    import shlex

    from optim.cli.streams import announce

    if parts is not None and directory is None and kind not in KINDS:
        kind, directory = "pipeline", Path(kind or ".")
    if kind is None:
        raise click.UsageError("Missing argument 'KIND'; give one, or --from FILE.")
    path = optim.init(kind, directory or ".", parts=parts, settings=options.settings_of(flags))
    said = f"wrote {path}; try: spares solve {shlex.quote(str(path))}"
    faulty = ['the model cannot be solved yet; see "To mend" in it'] * (
        "# To mend" in path.read_text("utf-8")
    )
    return announce(path, said, faulty, flags["as_json"])
