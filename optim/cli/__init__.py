"""The `spares` command. Nothing heavy is imported until a command runs, so `--help` is quick."""

from optim.cli.commands import main

__all__ = ["main"]
