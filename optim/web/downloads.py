"""What the user takes away: the workbook, the report, and the model that gives the same plan."""

import zipfile
from collections.abc import Callable
from pathlib import Path

from optim.commands.background import gather
from optim.core.run_context import Progress
from optim.errors import InputError
from optim.io.limits import MAX_FILE_BYTES
from optim.io.readers.files import read_bytes
from optim.io.writers.model_file import keys_text
from optim.report.files import save
from optim.web.answer import SolvedScenario
from optim.web.uploads import Uploads

MODEL = "model.toml"
NAMES = {"workbook": "plan.xlsx", "report": "report.html", "model": MODEL, "bundle": "model.zip"}


def write(
    what: str, answer: SolvedScenario, uploads: Uploads, progress: Callable[[Progress], None]
) -> Path:
    path = uploads.new(NAMES[what])
    draft = answer.reading.draft
    if what == "workbook":
        if not save(answer.document, path):
            raise InputError("there is no plan to write; change the target")
    elif what == "report":
        from optim.report.page import save_page

        background = gather(answer.problem, answer.document, progress=progress)
        save_page(answer.problem, answer.document, background, path)
    elif what == "model":  # an upload's own place is not known, and any other file's is
        known = {
            name: file.as_posix() for name, file in draft.files.items() if not uploads.holds(file)
        }
        path.write_bytes(_model(answer, known))
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as bundle:
            bundle.writestr(MODEL, _model(answer, {}))
            for name in dict.fromkeys(draft.named_files.values()):
                if name in draft.files:
                    bundle.writestr(name, read_bytes(draft.files[name], MAX_FILE_BYTES))
    return path


def _model(answer: SolvedScenario, places: dict[str, str]) -> bytes:
    draft = answer.reading.draft
    notes = [f"For the plan that was chosen on the page: spares solve {MODEL}"]
    keys = {key: v for key, v in (draft.model_keys | answer.scenario.keys).items() if v is not None}
    files = {table: name for table, name in draft.named_files.items() if table != "pins"}
    for table, name in files.items():
        keys[table] = draft.settings(table) | {"file": places.get(name, name)}
    if beside := [name for name in dict.fromkeys(files.values()) if name not in places]:
        notes.append(f"Keep it in one folder with {', '.join(beside)}.")
    if answer.best.stopped_by:
        notes.append("The page's search was stopped, so the command may find a better plan.")
    return keys_text(keys, notes).encode(errors="replace")
