"""Which sign issues have, and returns netted against them: last out, first back."""

import numpy as np

from optim.core.arrays import Floats
from optim.errors import Diagnostics
from optim.io.settings import TableSettings


def net(quantities: Floats) -> Floats:
    """What is left of each issue along the last axis, once returns have cancelled the latest."""
    total = np.cumsum(np.insert(quantities, 0, 0, axis=-1), axis=-1)
    lasting = np.minimum.accumulate(total[..., ::-1], axis=-1)[..., ::-1]
    return np.diff(lasting, axis=-1).round(9).astype(float)


def stated_sign(settings: TableSettings) -> int | None:
    return {"positive": 1, "negative": -1}.get(settings.issues or "")


def refuse_mixture(
    quantities: Floats, source: str, settings: TableSettings, diagnostics: Diagnostics
) -> None:
    found = f"{(quantities > 0).sum():,} positive and {(quantities < 0).sum():,} negative"
    aside = 'or "positive", if the others are all returns'
    remedy = settings.remedy("leave out receipts and adjustments", 'issues = "negative"', aside)
    diagnostics.fault(f"has {found} quantities, so which are issues is not plain; {remedy}", source)
