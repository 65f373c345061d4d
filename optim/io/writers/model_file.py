"""Model files: for any keys, and for a user's own table, with what was not recognised in it."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from optim.core.schema import Layout, Sheet
from optim.errors import Diagnostics
from optim.io.settings import as_settings, quoted


def model_text(
    keys: Mapping[str, Any], layout: Layout, parts: Sheet | None, found: Diagnostics
) -> str:
    """`keys` are those that the table was read with, and `found` what reading it met."""
    keys, settings = dict(keys), as_settings(keys["parts"])
    goal = keys.pop("goal", {"minimize": "cost", "at_least": {"fill_rate": 0.95}})
    notes = []
    if parts is not None:
        given = settings.get("defaults", {})
        named = {n: parts.headers[n] for n in parts.values if n in parts.headers and n not in given}
        settings["columns"] = named | settings.get("columns", {})
        if parts.history is not None:
            keys.setdefault("forecast", "pooled")
            if parts.history.setting is not None:
                settings.setdefault("history", parts.history.setting)
        if others := [header for header in parts.extra if header not in named.values()]:
            notes.append(
                f"Carried through to the plan, and not used: {', '.join(map(quoted, others))}."
            )
        absent = [c.name for c in layout.columns if c.name not in {*settings["columns"], *given}]
        notes.append(f"Further names for columns, or for defaults: {', '.join(absent)}.")
    top = {"format": 1} | {key: value for key, value in keys.items() if key != "parts"}
    lines = [*_comments("To mend: ", found.faults), *_pairs(top), "", "[parts]", *_pairs(settings)]
    lines += [*_comments("", notes), *_comments("Note: ", found.warnings), "", "[goal]"]
    return "\n".join([*lines, *_pairs(goal), ""])


def keys_text(keys: Mapping[str, Any], notes: Sequence[str]) -> str:
    """A model file that reads back as these keys, below some comments."""
    tables = {key: value for key, value in keys.items() if isinstance(value, Mapping)}
    top = {"format": 1} | {key: value for key, value in keys.items() if key not in tables}
    lines = [*_comments("", notes), *_pairs(top)]
    for name, table in tables.items():
        lines += ["", f"[{name}]", *_pairs(table)]
    return "\n".join([*lines, ""])


def _comments(label: str, notes: Sequence[object]) -> list[str]:
    texts = (re.sub(r"[\x00-\x1f\x7f]", " ", f"{label}{note}") for note in notes)
    wrap = textwrap.TextWrapper(100, "# ", "#   ", break_long_words=False, break_on_hyphens=False)
    return [line for text in texts for line in wrap.wrap(text)]


def _pairs(table: Mapping[str, Any], inline: bool = False) -> list[str]:
    plain = re.compile(r"[A-Za-z0-9_-]+").fullmatch
    return [f"{k if plain(k) else _value(k)} = {_value(v, inline)}" for k, v in table.items()]


def _value(value: Any, inline: bool = True) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pairs(value, True))} }}" if value else "{}"
    if isinstance(value, list | tuple):
        if not inline and len(value) > 1 and isinstance(value[0], Mapping):
            return "\n".join(["[", *(f"  {_value(row)}," for row in value), "]"])
        return f"[{', '.join(map(_value, value))}]"
    return (
        quoted(value).replace("\x7f", "\\u007f") if isinstance(value, str) else str(value).lower()
    )
