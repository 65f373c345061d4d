"""Model files."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optim.errors import Diagnostics, Fault, InputError
from optim.io.limits import MAX_MODEL_BYTES
from optim.io.readers.files import decode, read_bytes
from optim.io.settings import KEYS, as_settings

_TABLES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_KIND = re.compile(rb"^\W*kind\s*=", re.MULTILINE)
# What is usually behind a syntax error, by the look of its line.
_HINTS = (
    (r"[“”‘’„]", 'use straight quotation marks (")'),
    (r'"[^"]*\\', "write a path with / in place of \\"),
    (r"=\s*[\d.]+\s*%", "write a percentage as a share, such as 0.95"),
    (r"=\s*[$€£¥]|=\s*\d+[, ]\d", "write a number plainly, such as 1500000 or 0.95"),
    (r"=\s*\.\d", "write a 0 before the decimal point"),
    (r"=\s*(?:True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*0\d", 'put a name such as "007" in quotation marks'),
    (r"=\s*(?!true|false|inf|nan)[^\W\d]", "put text in quotation marks"),
    (r"^\s*\w+\s*:", "write key = value"),
)


def read_model_file(path: Path, diagnostics: Diagnostics | None = None) -> dict[str, Any]:
    """The keys of a model file. A bare table of parts is a pipeline model.

    A guess at a legacy encoding is a warning in `diagnostics`, and is refused without them.
    """
    if not is_model(path):
        return {"kind": "pipeline", "parts": path.name}
    source = str(path)
    guesses = diagnostics or Diagnostics()
    text = decode(read_bytes(path, MAX_MODEL_BYTES), source, None, "save it as UTF-8", guesses)
    if diagnostics is None and guesses.warnings:
        raise InputError(Fault("is not in UTF-8 or UTF-16; save it as UTF-8", source))
    text = re.sub(r"\r+\n?", "\n", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(Fault(_explain(str(error), text), source)) from None
    except (RecursionError, ValueError):
        message = "is nested too deeply, or has a number too long to read; correct it"
        raise InputError(Fault(message, source)) from None


def with_settings(keys: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keys with others set. A dotted name reaches into a table, and tables are merged.

    A name that is only a table's setting, such as `history`, is one of `parts`.
    """
    keys = dict(keys)
    for name, value in settings.items():
        path = [piece.strip() for piece in name.split(".")]
        for piece in reversed(["parts", *path] if path[0] in KEYS else path):
            value = {piece: value}
        [(key, value)] = value.items()
        if key in keys and isinstance(value, Mapping) and not isinstance(keys[key], Mapping):
            keys[key] = as_settings(keys[key])  # a path, or rows
        keys = _merged(keys, {key: value})
    return keys


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return new
    return {**old, **{key: _merged(old.get(key), value) for key, value in new.items()}}


def is_model(path: Path) -> bool:
    """By its ending, or else by its start: Notepad saves model.toml as model.toml.txt."""
    suffix = path.suffix.lower()
    if suffix == ".toml" or suffix in _TABLES:
        return suffix == ".toml"
    try:
        if not path.is_file():
            return not path.exists() or path.is_dir()
        with path.open("rb") as stream:
            return bool(_KIND.search(stream.read(20_000).replace(b"\0", b"")))
    except (OSError, ValueError):
        return True


def _explain(error: str, text: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    hints = (hint for pattern, hint in _HINTS if re.search(pattern, line[:1000]))
    remedy = next(hints, "correct it")
    if "\u00a0" in line:
        remedy = "replace its non-breaking spaces with plain ones"
    elif "overwrite" in error or "twice" in error:
        remedy = "give each key once"
    shown = f" in `{line.strip()[:80]}`" if line.strip() else ""
    return f"is not valid TOML: {error}{shown}; {remedy}"
