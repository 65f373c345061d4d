"""A plan as it is shown, and all that it was made from."""

from dataclasses import dataclass

from optim.problem import Problem
from optim.result import Comparison, Result, leading
from optim.web.reading import Reading
from optim.web.scenario import Scenario


@dataclass(frozen=True)
class SolvedScenario:
    """`document` is the comparison, or its greedy result while the exact search goes on."""

    reading: Reading
    scenario: Scenario
    problem: Problem
    document: Comparison | Result

    @property
    def best(self) -> Result:
        return leading(self.document) if isinstance(self.document, Comparison) else self.document
