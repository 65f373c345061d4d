"""The network's keys and tables."""

from dataclasses import replace
from typing import Literal

from pydantic import NonNegativeFloat

from optim.core.schema import BOUNDS, PART, PRICE, SITE, USAGE, Column, Layout
from optim.stocking.columns import DEMAND_SD, MAX_RATIO, OBSERVED, SCRAP
from optim.stocking.policy import PolicySettings

_ANYWHERE = (
    Column("demand_rate", dimension="rate"),
    USAGE,
    Column("repair_share", most=1),
    Column("repair_time", dimension="time"),
    Column("repair_rate", positive=True, dimension="rate"),
    Column("ship_time", dimension="time"),
    *BOUNDS,
)
_OF_A_PART = (
    Column("mtbf", positive=True, dimension="time"),
    Column("failure_rate", dimension="rate"),
    Column("per_system", "count", positive=True),
    Column("variance_to_mean", most=MAX_RATIO, added=True),
    DEMAND_SD,
    *(replace(column, needs=()) for column in SCRAP),  # they may be in different tables
)
TABLES = {
    "parts": Layout(
        (PART, PRICE, *_ANYWHERE, *_OF_A_PART, *OBSERVED, Column("lead_time", dimension="time")),
        key=("part",),
        logged=True,
        rows_are="points",
    ),
    "sites": Layout(
        (SITE, Column("supplier", "text"), Column("systems", "count"), *_ANYWHERE),
        key=("site",),
        rows_are="sites",
    ),
    "flows": Layout(
        (PART, SITE, *_ANYWHERE, *_OF_A_PART),
        key=("part", "site"),
        required=False,
        rows_are="points",
    ),
    "structure": Layout(
        (
            Column("parent", "text", required=True),
            PART,
            Column("fault_share", required=True, most=1),
        ),
        key=("parent", "part"),
        required=False,
    ),
    "lending": Layout(
        (
            SITE,
            Column("neighbour", "text", required=True, aliases="neighbor, lender"),
            Column("time", dimension="time", aliases="lending time, transfer time, ship time"),
            Column("cost", money=True, aliases="lending cost, transfer cost, shipping cost"),
        ),
        key=("site", "neighbour"),
        required=False,
    ),
}


class NetworkSettings(PolicySettings):
    evaluator: Literal[
        "auto",
        "exact",
        "convolution",
        "compound",
        "pooled forecast",
        "lending",
        "vari-metric",
        "metric",
    ] = "auto"
    usage: NonNegativeFloat | None = None
    transfer_cost: NonNegativeFloat | None = None
