"""Asking a model for tables, keeping them while they serve, and lengthening those too short."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optim.core.arrays import Bools
from optim.core.model import Model
from optim.core.tables import Request, Span, Tables
from optim.errors import InputError, SparesError
from optim.solvers.knapsack.coefficients import Coefficients

MAX_DEPTH = 30
# Short tables are few while they have under this share of all options, or under so many.
FEW_SHARE = 0.1
FEW_OPTIONS = 1e5


class NoTables(SparesError):
    """The model has no relaxation for this goal."""


class TableCache:
    """The latest tables of a model, and how deep they go. Related goals can share one.

    `source` is what tabulates, if not the model's `tables`. `curve` goes with every request.
    """

    def __init__(
        self,
        model: Model,
        source: Callable[[Request], Tables | None] | None = None,
        curve: Span | None = None,
    ) -> None:
        self.model = model
        self.source = source or model.tables
        self.curve = curve
        self.depth = np.zeros(len(model.slots), dtype=np.int64)
        self.latest: Coefficients | None = None
        self._asked: object = None

    def get(self, request: Request) -> Coefficients:
        """The tables for a request, at this cache's depth."""
        asked = request.goal, len(request.seen)
        if self.latest is None or not (self._asked == asked or self.latest.tables.serve(request)):
            self.latest = None  # or both sets of tables would have to fit in memory
            tables = self.source(replace(request, depth=self.depth, curve=self.curve))
            if tables is None:
                raise NoTables
            self.latest = Coefficients(self.model, tables)
            self._asked = asked
        return self.latest

    def lengthen(
        self,
        request: Request,
        too_short: Callable[[Coefficients, bool], Bools],
        max_depth: int = MAX_DEPTH,
        refused: Callable[[InputError], None] | None = None,
    ) -> Bools:
        """Lengthen the families that `too_short` names, until it names none or none can grow.

        It is given the tables, and whether they may still grow. Those that stay too short are
        returned. If longer tables pass a size limit, `refused` is told and the shorter ones stay.
        """
        size = -1
        while True:
            tables = self.get(request).tables
            can_grow = tables.offsets[-1] != size and self.depth.max() < max_depth
            short = too_short(self.get(request), can_grow)
            if not (can_grow and short.any()):
                return short
            request.run.report("tables")
            size = tables.offsets[-1]
            before = self.depth
            # Lengthening some of many tables further costs less than one more pass over them all.
            few = tables.many and np.diff(tables.offsets)[short].sum() < max(
                FEW_SHARE * size, FEW_OPTIONS
            )
            self.depth = before.copy()
            self.latest = None
            self.depth[tables.slots_of(short)] += 2 if few and not request.whole else 1
            del tables
            try:
                self.get(request)
            except InputError as error:
                if refused is None:
                    raise
                refused(error)
                self.depth = before

    def copy(self) -> "TableCache":
        other = copy.copy(self)
        other.latest = self.latest
        return other

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "latest": None}
