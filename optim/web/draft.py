"""A model as it is put together on the page: its keys, and the only files that it may read."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from optim import assembly, kinds
from optim.errors import Diagnostics, Fault, InputError, suggest
from optim.io.log.as_parts import as_parts
from optim.io.log.columns import MOVEMENTS
from optim.io.model_file import is_model, read_model_file, with_settings
from optim.io.readers.files import read_bytes
from optim.io.settings import LOG, TableSettings, as_settings
from optim.io.sources import read_file, resolve
from optim.kinds.pipeline.inputs import PARTS
from optim.web.uploads import base_name

Purpose = Literal["parts", "demand", "today"]
STORE = Path(__file__).with_name("assets") / "example-store.csv"
EXAMPLES = {
    "store": "A store with three years of demand",
    "pipeline": "Four parts for a fleet",
    "network": "A depot and its bases",
    "fleet": "A fleet that stops for parts",
    "workshop": "Busy repair shops",
    "mission": "A kit for a mission",
    "reserve": "Spares that age in store",
    "redundancy": "Standby groups",
    "table": "Your own curves",
}


@dataclass(frozen=True)
class Draft:
    """Tables name their files by the keys of `files`. A `bare` draft began without a model file.

    `today` is the name of a file of today's settings, or the header of each in `parts`; None leaves
    them to be found.
    """

    name: str
    keys: Mapping[str, Any]
    files: Mapping[str, Path] = field(default_factory=dict)
    bare: bool = False
    today: str | Mapping[str, str] | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def on_disk(cls, path: Path, settings: Mapping[str, Any]) -> "Draft":
        """The model that the command was started with. Only this one's paths are followed."""
        if not path.is_file():
            read_bytes(path, 0)
        found = Diagnostics()
        keys = with_settings(read_model_file(path, found), settings)
        files: dict[str, Path] = {}
        for table, file in _named_files(keys, str(path)):
            place = resolve(path.parent, file).absolute()
            name = base_name(file)
            name = name if files.get(name, place) == place else f"{table}-{name}"
            files[name] = place
            keys[table] = as_settings(keys[table]) | {"file": name}
        return cls(path.name, keys, files, not is_model(path), warnings=tuple(found.warnings))

    @classmethod
    def of_model(cls, path: Path, files: Mapping[str, Path]) -> "Draft":
        """An uploaded model, whose tables are looked for among the `files` by name alone."""
        found = Diagnostics()
        paths: dict[str, str] = {}
        try:
            keys = read_model_file(path, found)
        except InputError as error:
            raise InputError(*(replace(each, file=path.name) for each in error.faults)) from None
        for table, file in _named_files(keys, path.name):
            if paths.setdefault(name := base_name(file), file) != file:
                message = (
                    f"names two files called {name}; rename one, or start spares serve with it"
                )
                raise InputError(Fault(message, path.name))
            keys[table] = as_settings(keys[table]) | {"file": name}
        warnings = tuple(each.replace(str(path), path.name) for each in found.warnings)
        return cls(path.name, keys, warnings=warnings).supplied(files)

    @classmethod
    def example(cls, name: str) -> "Draft":
        if name not in EXAMPLES:
            raise InputError(f"unknown example {name!r}; {suggest(name, EXAMPLES)}")
        if name == "store":
            return cls.on_disk(STORE, {})
        template = Path(kinds.__file__).with_name(name) / "template.toml"
        return cls(f"the {name} example", read_model_file(template))

    @property
    def model_keys(self) -> dict[str, Any]:
        """A spreadsheet's history is pooled, which a model file has to say."""
        named = self.bare and "history" in self.settings("parts")
        return {**self.keys, "forecast": self.keys.get("forecast", "pooled" if named else None)}

    @property
    def named_files(self) -> dict[str, str]:
        return dict(_named_files(self.keys, self.name))

    def settings(self, table: str) -> dict[str, Any]:
        return as_settings(self.keys[table]) if table in self.keys else {}

    def with_keys(self, **keys: Any) -> "Draft":
        """None removes a key. Files that nothing names any more are let go."""
        kept = {key: value for key, value in {**self.keys, **keys}.items() if value is not None}
        return replace(self, keys=kept).supplied({})

    def supplied(self, files: Mapping[str, Path]) -> "Draft":
        """With those of the files that it names, in any letter case."""
        names = [*self.named_files.values(), *([self.today] if isinstance(self.today, str) else [])]
        loose = {name.casefold(): path for name, path in files.items()}
        found = {name: files.get(name) or loose.get(name.casefold()) for name in names}
        keys = dict(self.keys)
        for table in (each for each, name in self.named_files.items() if self.bare and found[name]):
            # A row that was left out for its fault may have been mended, or have moved.
            keys[table] = {k: v for k, v in self.settings(table).items() if k != "skip_rows"}
        found = {name: path or self.files.get(name) for name, path in found.items()}
        return replace(self, keys=keys, files={name: path for name, path in found.items() if path})

    def using(self, path: Path, purpose: Purpose) -> "Draft":
        """A file that is given again keeps its settings, as after mending it."""
        if purpose == "today":
            draft = replace(self, today=path.name)
        elif self.named_files.get(purpose) == path.name:
            draft = self
        elif purpose == "parts" and self.bare:  # of another list's choices, only the log's hold
            keys = {key: value for key, value in self.keys.items() if key in ("kind", LOG)}
            draft = Draft(path.name, keys | {purpose: {"file": path.name}}, self.files, bare=True)
        else:
            draft = replace(self, keys={**self.keys, purpose: {"file": path.name}})
        return draft.supplied({path.name: path})


def with_files(draft: Draft | None, paths: Sequence[Path], purpose: Purpose | None) -> Draft:
    """The draft after a drop. Unless the user has said, a file's name or content tells its use."""
    models = [path for path in paths if is_model(path)]
    given = {path.name: path for path in paths}
    if len(models) > 1:
        raise InputError("that is more than one model file; add one, with the files that it names")
    if models:
        return Draft.of_model(models[0], {**(draft.files if draft else {}), **given})
    empty = Draft("", {"kind": "pipeline"}, bare=True)
    if purpose is not None:
        if len(paths) != 1:
            raise InputError("choose one file")
        return (draft or empty).using(paths[0], purpose)

    draft = (draft or empty).supplied(given)
    new = [path for path in paths if path not in draft.files.values()]
    if len(new) == 1 and "parts" not in draft.keys:
        return draft.using(new[0], "parts")
    logs = [path for path in new if _is_log(path)]
    lists = [path for path in new if path not in logs]
    lacking = [name for name in draft.named_files.values() if name not in draft.files]
    if lists and (lacking or len(new) < len(paths)) and not draft.bare:
        named = ", ".join(dict.fromkeys(draft.named_files.values()))
        raise InputError(Fault(f"is not among the model's files; add {named}", lists[0].name))
    if len(logs) > 1 or len(lists) > 1:
        raise InputError(
            "these files cannot be told apart; add a parts list and then a movement log, each by "
            "its own button, or add a model file with them"
        )
    if lists:  # another list is another model, though a log that came before it is for it
        first = draft.files.get(draft.named_files.get("parts", "")) if draft.bare else None
        logs = logs or ([first] if first and _is_log(first) else [])
        draft = (draft if draft.bare else empty).using(lists[0], "parts")
    return draft.using(logs[0], "demand") if logs else draft


def _is_log(path: Path) -> bool:
    settings = TableSettings(LOG, file=path.name)
    with suppress(InputError):
        raw = read_file(path, MOVEMENTS, settings, Diagnostics())
        return bool(len(raw.rows)) and as_parts(raw, PARTS, settings, True) is not None
    return False


def _named_files(keys: Mapping[str, Any], source: str) -> Iterator[tuple[str, str]]:
    """Each table that is in a file, and that file as the model names it."""
    tables = dict.fromkeys((*assembly.layouts_of(keys, source), LOG, *assembly.SOURCING))
    for table in (name for name in tables if name in keys):
        if isinstance(file := as_settings(keys[table]).get("file"), str):
            yield table, file
