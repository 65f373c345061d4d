"""What the page may ask for. A change returns at once, and `state` tells how its work is going."""

from pathlib import Path
from typing import Any, Literal

from flask import Blueprint, Response, abort, request, send_file, send_from_directory
from pydantic import Field, TypeAdapter

from optim.web.draft import Draft, Purpose
from optim.web.mapping import Change
from optim.web.messages import Message
from optim.web.scenario import Choice
from optim.web.workspace import Workspace

ASSETS = Path(__file__).with_name("assets")
# Windows takes these from its registry, where they are often wrong.
TYPES = {".js": "text/javascript", ".css": "text/css", ".txt": "text/plain"}


class Dropped(Message):
    """Files that have been uploaded, and what they are for, if the user has said."""

    files: list[str] = Field(min_length=1)
    purpose: Purpose | None = None


class Wanted(Message):
    what: Literal["workbook", "report", "model", "bundle"]


def _body(shape: Any) -> Any:
    return TypeAdapter(shape).validate_json(request.get_data())


def routes(workspace: Workspace) -> Blueprint:
    page = Blueprint("page", __name__)

    @page.get("/assets/<path:name>")
    def asset(name: str) -> Response:
        kind = TYPES.get(Path(name).suffix) or abort(404)
        return send_from_directory(ASSETS, name, mimetype=kind)

    @page.get("/state")
    def state() -> dict[str, Any]:
        return workspace.state(request.args.get("since", 0, int))

    @page.get("/parts/<int:slot>")
    def part(slot: int) -> dict[str, Any]:
        return workspace.part(slot)

    @page.get("/download")
    def download() -> Response:
        return send_file(workspace.file or abort(404), as_attachment=True)

    @page.put("/uploads")
    def upload() -> dict[str, str]:
        size = request.content_length
        request.max_content_length = abort(411) if size is None else size + 1
        name = request.args.get("name", "")
        return {"file": workspace.uploads.save(name, request.stream, size or 0)}

    @page.post("/<action>")
    def act(action: str) -> dict[str, Any]:
        match action:
            case "files":
                dropped = _body(Dropped)
                workspace.add(list(map(workspace.uploads.path, dropped.files)), dropped.purpose)
            case "example":
                workspace.open(Draft.example(_body(str)))
            case "reading":
                workspace.change(_body(Change))
            case "choice":
                workspace.choose(_body(Choice))
            case "download":
                workspace.prepare(_body(Wanted).what)
            case "clear":
                workspace.open(None)
            case "stop":
                workspace.worker.stop()
            case "resume":
                workspace.worker.resume()
            case _:
                abort(404)
        return {}

    return page
