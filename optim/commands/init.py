"""A starter model, or the model file for a user's own table."""

import os
from collections.abc import Mapping
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

from optim.errors import Diagnostics, Fault, InputError, suggest
from optim.io.writers.atomic import atomic_path
from optim.kinds import KINDS


def init(
    kind: str = "pipeline",
    directory: str | PathLike[str] = ".",
    *,
    parts: str | PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Path:
    """Write a small commented model that solves, or one for your own table, and return its path.

    Args:
        kind: The kind of model, such as `"pipeline"`.
        directory: Where `model.toml` goes. It is made if missing, and nothing is overwritten.
        parts: Your own file of parts. The model says what was recognised in it, and in comments
            what was not, and what is still to be mended.
        settings: With `parts`, keys to set, as for `load`.
    """
    if kind not in KINDS:
        raise InputError(f"unknown kind {kind!r}; {suggest(kind, KINDS)}")
    path = Path(directory) / "model.toml"
    if parts is not None:
        text = _own_model(kind, Path(parts), path, settings or {}).encode()
    elif settings:
        raise InputError("settings go with a file of your own; give it with --from")
    else:
        text = (files("optim.kinds") / kind / "template.toml").read_bytes()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        message = f"cannot be used as a folder ({error.strerror}); choose another"
        raise InputError(Fault(message, str(directory))) from error
    if path.is_symlink() or path.exists():
        raise InputError(Fault("exists already; move it, or name another folder", str(path)))
    with atomic_path(path) as temporary:
        temporary.write_bytes(text)
    return path


def _own_model(kind: str, file: Path, path: Path, settings: Mapping[str, Any]) -> str:
    from optim.assembly import layouts_of
    from optim.io.context import ReadContext
    from optim.io.model_file import is_model, with_settings
    from optim.io.settings import LOG, as_settings
    from optim.io.sources import read_sheet
    from optim.io.writers.model_file import model_text
    from optim.problem import Problem

    if file.is_file() and is_model(file):
        raise InputError(Fault("is a model file already; give a table of parts", str(file)))
    keys = with_settings({"kind": kind, "parts": os.fspath(file)}, settings)
    layout = layouts_of(keys, None)["parts"]
    found = Diagnostics()
    context = ReadContext(time_unit=keys.get("time_unit"), kind=kind)
    sheet = read_sheet("parts", keys["parts"], layout, context, found, keys.get(LOG))
    if sheet is None:
        found.raise_faults()
    try:  # for what only the model can show, without the time that pooling takes
        Problem(**{**keys, "forecast": "mean"})
    except InputError as error:
        found.faults = list(error.faults)
    for table in {"parts", LOG} & set(keys):
        keys[table] = as_settings(keys[table])
        if "file" in keys[table]:
            keys[table]["file"] = _from(path.parent, keys[table]["file"])
    return model_text(keys, layout, sheet, found)


def _from(folder: Path, file: str) -> str:
    try:
        return Path(os.path.relpath(Path(file).resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return Path(file).resolve().as_posix()
