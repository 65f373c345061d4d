"""The registry of kinds. Each is imported when first used."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from optim.core.model import Model

# Kind `name` is the class of that name in `optim.kinds.<name>.model`. Its starter model is
# `template.toml` beside that.
KINDS = {
    "pipeline": "Pipeline",
    "table": "UserCurves",
    "mission": "Mission",
    "reserve": "Reserve",
    "redundancy": "Redundancy",
    "fleet": "Fleet",
    "workshop": "Workshop",
    "network": "Network",
}


def model_class(kind: str) -> "type[Model]":
    return getattr(import_module(f"optim.kinds.{kind}.model"), KINDS[kind])
