"""The server: it listens on loopback, and answers only its own page."""

import os
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from flask import Flask, Response, abort, jsonify, render_template, request
from pydantic import ValidationError
from werkzeug.exceptions import HTTPException
from werkzeug.serving import WSGIRequestHandler, make_server

from optim.errors import InputError, failure
from optim.io.limits import MAX_FILE_BYTES, MAX_MODEL_BYTES
from optim.web.draft import EXAMPLES, Draft
from optim.web.routes import routes
from optim.web.uploads import Uploads
from optim.web.workspace import Workspace

LOOPBACK = "127.0.0.1"
MAX_REQUEST_BYTES = 1_000_000
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'self'; "
    "object-src 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@contextmanager
def serving(draft: Draft | None = None, port: int = 0) -> Iterator[str]:
    """Serve the page while the block runs, and give its address."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        reason = os.strerror(error.errno or 0).lower()
        raise InputError(f"port {port} cannot be used ({reason}); leave out --port") from error
    with listener, ExitStack() as stack:
        port = listener.getsockname()[1]
        token = secrets.token_hex(16)
        workspace = stack.enter_context(closing(Workspace(stack.enter_context(closing(Uploads())))))
        if draft is not None:
            workspace.open(draft)
        app = _app(workspace, token, port)
        server = make_server(LOOPBACK, port, app, True, 1, _Quiet, fd=listener.fileno())
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        stack.callback(server.shutdown)
        yield f"http://{LOOPBACK}:{port}/?token={token}"


class _Quiet(WSGIRequestHandler):
    def log(self, *args: Any) -> None:
        """Every address holds the token."""


def _app(workspace: Workspace, token: str, port: int) -> Flask:
    """All but the first address lie under the token. A cookie would go to every local port."""
    app = Flask(__name__, static_folder=None, template_folder="assets")
    app.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
    app.register_blueprint(routes(workspace), url_prefix=f"/{token}")
    hosts = [f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")]

    @app.before_request
    def guard() -> None:
        host = request.headers.get("Host")
        origin = request.headers.get("Origin")
        given = request.path.split("/")[1] or request.args.get("token", "")
        if host not in hosts or origin not in (None, f"http://{host}"):
            abort(403, "this server answers only its own page")
        if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
            abort(403, "open the whole address that spares serve printed, with its token")

    @app.get("/")
    def page() -> str:
        limits = {"most_bytes": MAX_FILE_BYTES, "most_model_bytes": MAX_MODEL_BYTES}
        return render_template("page.html", token=token, examples=EXAMPLES, **limits)

    @app.after_request
    def harden(response: Response) -> Response:
        response.headers.update(HEADERS)
        return response

    @app.errorhandler(Exception)
    def refuse(error: Exception) -> tuple[Response, int]:
        match error:
            case InputError():
                return jsonify(faults=list(map(str, error.faults))), 400
            case ValidationError():
                places = ((".".join(map(str, e["loc"])), e["msg"]) for e in error.errors())
                return jsonify(faults=[f"{name}: {said}" for name, said in places]), 400
            case HTTPException():
                return jsonify(faults=[error.description]), error.code or 500
        return jsonify(faults=[str(failure(error))]), 500

    return app
