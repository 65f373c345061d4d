"""Model files."""

import tomllib
from pathlib import Path
from typing import Any


def read_model_file(path: Path) -> dict[str, Any]:
    """The keys of a model file. A bare table of parts is a pipeline model."""
    if path.suffix.lower() != ".toml":
        return {"kind": "pipeline", "parts": path.name}
    return tomllib.loads(path.read_text(encoding="utf-8"))
