from pathlib import Path

import pytest

import optim


@pytest.fixture(scope="session")
def case():
    return lambda name: optim.load(Path(__file__).parents[1] / "cases" / f"{name}.toml")


@pytest.fixture(scope="session")
def awkward_names():
    return ["=1+1", "<script>alert(1)</script>", "[bold]", "$x$", "007", "'=x", "泵", "Total"]


@pytest.fixture(scope="session")
def awkward(awkward_names):
    """Names that look like markup, and extra columns named like the outputs."""
    parts = [
        {
            "part": name,
            "price": 1 + at,
            "pipeline": 2,
            "backorders": "mine",
            "Site": "<b>",
            "Qty": 9,
        }
        for at, name in enumerate(awkward_names)
    ]
    return optim.Problem(parts=parts, goal={"at_most": {"cost": 100}})
