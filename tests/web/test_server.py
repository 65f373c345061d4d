"""Who is answered, what may be read, and what is left behind."""

import os
import re
import signal
import socket
import subprocess
import sys

import pytest
from click.testing import CliRunner

from optim.cli import main
from optim.web import uploads
from optim.web.draft import Draft
from optim.web.routes import ASSETS
from optim.web.server import serving
from tests.web.client import PARTS, Client, Refused


def test_every_address_needs_the_token(client):
    assert client.request("GET", f"/?token={client.token}")[0] == 200
    paths = ["/", "/?token=", "/?token=%C3%A9", "/state", "/assets/page.js", f"/{'0' * 32}/state"]
    assert {client.request("GET", path)[0] for path in paths} == {403}
    assert client.request("PUT", "/uploads?name=a.csv", b"part")[0] == 403


def test_other_hosts_and_origins_are_refused(client):
    path, port = f"/{client.token}/state", client.host.split(":")[1]
    for host in ("example.test", f"example.test:{port}", "127.0.0.1:1", "localhost"):
        assert client.request("GET", path, Host=host)[0] == 403
    for origin in ("http://example.test", "null", "http://127.0.0.1:1", f"https://{client.host}"):
        assert client.request("POST", f"/{client.token}/clear", Origin=origin)[0] == 403
    own = f"localhost:{port}"
    status, _, headers = client.request("GET", path, Host=own, Origin=f"http://{own}")
    assert status == 200 and headers["Content-Security-Policy"].startswith("default-src 'self'")


def test_only_the_pages_own_assets_are_served_and_they_name_no_other_host(client):
    for name in ("../server.py", "..%2f..%2freport%2fassets%2freport.js", "page.html"):
        assert client.request("GET", f"/{client.token}/assets/{name}")[0] == 404
    licence = client.request("GET", f"/{client.token}/assets/vendor/LICENSE-chart.js.txt")[1]
    assert b"MIT License" in licence
    own = [path for path in ASSETS.iterdir() if path.is_file()]
    assert own and not [path for path in own if re.search("https?:", path.read_text("utf-8"))]


@pytest.mark.parametrize("named", ['"{}"', '{{ file = "{}" }}', '"../../{}"'])
def test_an_uploaded_model_reads_nothing_but_uploads(client, tmp_path, named):
    (secret := tmp_path / "private.csv").write_text(PARTS)
    data = client.drop(model=f'kind = "pipeline"\nparts = {named.format(secret.as_posix())}')[
        "data"
    ]
    assert data["faults"] == ["private.csv: is named by the model, and has not been given; add it"]
    with pytest.raises(Refused, match="cannot be set here"):
        client.change("setting", name="file", value=str(secret))
    assert client.drop(private=PARTS)["data"]["ready"]


def test_the_model_that_it_was_started_with_reads_its_own_files(tmp_path, scratch):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "parts.csv").write_text(PARTS)
    (tmp_path / "m.toml").write_text('kind = "pipeline"\nparts = "tables/parts.csv"')
    with serving(Draft.on_disk(tmp_path / "m.toml", {"systems": 4})) as address:
        client = Client(address)
        assert "availability" in client.wait()["plan"]["marks"]["exact"]
        assert (tmp_path / "tables").as_posix() in client.download("model", scratch).read_text()


def test_an_uploads_name_cannot_choose_its_place(client, scratch):
    client.ask("uploads?name=..%2F..%5C..%2Fparts.csv", b"x", "PUT")
    [stored] = scratch.rglob("*.csv")
    assert len(stored.relative_to(scratch).parts) == 3


def test_too_much_is_refused_before_it_is_read(client, monkeypatch):
    for name, size, limit in (("a.csv", 10**9 + 1, "1,000"), ("a.toml", 50_000_001, "50")):
        with pytest.raises(Refused, match=f"{name}: is larger than the limit of {limit} MB"):
            client.ask(f"uploads?name={name}", None, "PUT", **{"Content-Length": str(size)})
    assert (
        client.request("POST", f"/{client.token}/choice", **{"Content-Length": "9999999"})[0] == 413
    )
    monkeypatch.setattr(uploads, "MAX_UPLOADED_BYTES", 15)
    client.ask("uploads?name=a.csv", b"0123456789", "PUT")
    with pytest.raises(Refused, match="takes the uploads past the limit"):
        client.ask("uploads?name=b.csv", b"0123456789", "PUT")


@pytest.mark.parametrize(
    ("action", "body"),
    [
        ("choice", "{"),
        ("choice", '{"choice": "budget", "measure": "fill_rate", "value": NaN}'),
        ("choice", '{"choice": "pin", "slot": 3, "stock": 1}'),
        ("choice", '{"choice": "service", "measure": "speed", "value": 1}'),
        ("reading", '{"change": "role", "table": "parts", "column": 99, "role": "price"}'),
        ("reading", '{"change": "forget", "table": "kind"}'),
        ("reading", '{"change": "key", "name": "parts", "value": "other.csv"}'),
        ("example", '"../pipeline"'),
        ("files", '{"files": ["gone"]}'),
        ("files", '{"files": []}'),
    ],
)
def test_a_faulty_request_is_refused_and_changes_nothing(client, action, body):
    before = client.drop(parts=PARTS)
    assert client.request("POST", f"/{client.token}/{action}", body)[0] == 400
    assert client.wait() == before


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_the_command_prints_its_address_and_removes_its_uploads(ending, tmp_path):
    command = [sys.executable, "-m", "optim", "serve", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path)}, **pipes) as process:
        try:
            address = process.stdout.readline().strip()
            assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[0-9a-f]{32}", address)
            Client(address).ask("uploads?name=parts.csv", PARTS, "PUT")
            assert list(tmp_path.rglob("parts.csv"))
        finally:
            process.send_signal(ending)
        printed, said = process.communicate(timeout=60)
    assert (process.returncode, printed, list(tmp_path.iterdir())) == (0, "", [])
    assert "Traceback" not in said and address.split("=")[1] not in said


def test_a_port_in_use_is_bad_input():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        done = CliRunner().invoke(main, ["serve", "--no-browser", "--port", port])
    assert done.exit_code == 2 and f"port {port} cannot be used" in done.stderr


@pytest.mark.parametrize("name", ["none.toml", "none.csv"])
def test_a_model_that_is_not_there_is_bad_input(name, tmp_path):
    done = CliRunner().invoke(main, ["serve", "--no-browser", str(tmp_path / name)])
    assert done.exit_code == 2 and "no such file" in done.stderr
