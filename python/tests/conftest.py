import contextlib
import logging
import os

import pytest

import muxline
from rig import Link, Server


@pytest.fixture(autouse=True)
def clean_surroundings(monkeypatch, tmp_path_factory, caplog):
    for name in list(os.environ):
        if name.startswith(("MUXLINE_", "CAMEO_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("config")))
    yield
    logged = caplog.get_records("call")
    assert [each.getMessage() for each in logged if each.levelno >= logging.WARNING] == []


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def start(stack):
    def start(**options):
        server = Server(**options)
        stack.callback(server.stop)
        return server

    return start


@pytest.fixture
def link_to(stack):
    def link_to(server, **options):
        link = Link(server.port, **options)
        stack.callback(link.stop)
        return link

    return link_to


@pytest.fixture
def join(stack):
    return lambda *args, **options: stack.enter_context(muxline.join(*args, **options))


@pytest.fixture(scope="session")
def server():
    server = Server(plain=True)
    yield server
    server.stop()


@pytest.fixture(scope="session")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.fixture(scope="session")
def hub(root):
    hub = Server(files=root, dataRoot=root)
    yield hub
    hub.stop()


@pytest.fixture
def peer(hub, join):
    return join(hub.url, name="python")


@pytest.fixture(params=["length", "end-sequence"])
def dispatcher(server, request):
    with muxline.connect(server.url, framing=request.param) as dispatcher:
        yield dispatcher
