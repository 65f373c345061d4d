"""The line that shows progress."""

import pytest

from optim.cli.progress import _line
from optim.core.run_context import Progress

KEPT = "best 1,234,568, gap 0.33%; Ctrl-C keeps this plan"


@pytest.mark.parametrize(
    ("progress", "line"),
    [
        (Progress("tables", 1, 4), "[8 s] tables 25%"),
        (Progress("search", 1, 2, 1234567.8, 0.00329), f"[8 s] search 50%; {KEPT}"),
        (Progress("backorders over time", 1, 2, 1234567.8, 0.00329), f"[8 s] {KEPT}"),
        (
            Progress("bound", objective=0.5),
            "[8 s] bound; best 0.5, no bound yet; Ctrl-C keeps this plan",
        ),
        (Progress("curve", 1, 4), "[8 s] curve 25%; Ctrl-C keeps the points so far"),
    ],
)
def test_a_line_of_79_characters_says_what_ctrl_c_keeps(progress, line):
    assert _line(progress, 8.2, 79) == line
