import tempfile

import pytest

from optim.web.server import serving
from tests.web.client import Client


@pytest.fixture
def scratch(tmp_path_factory, monkeypatch):
    """Where the server keeps its uploads."""
    folder = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def address(scratch):
    with serving() as address:
        yield address


@pytest.fixture
def client(address):
    return Client(address)
