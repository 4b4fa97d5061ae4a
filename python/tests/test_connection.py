"""Getting in, and staying in."""

import asyncio
import hashlib
import json
import os
import queue
import random
import signal
import socket
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import muxline
from muxline.aio.running import within
from rig import ROOT, MiB, fails


def events_of(peer):
    events = queue.SimpleQueue()
    for event in ("disconnect", "resume", "rejoin"):
        peer.on(event, (lambda name: lambda: events.put(name))(event))
    return lambda: events.get(timeout=20)


def python(code, *args):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-uc", code, *args], **pipes)


@pytest.mark.parametrize("framing", ["length", "end-sequence"])
def test_a_link_that_is_cut_again_and_again_loses_nothing(hub, link_to, join, framing):
    link, data = link_to(hub), random.Random(1).randbytes(8 * MiB)
    peer, ran = join(link.url, framing=framing), []
    peer.handle("note", ran.append, concurrency=1)
    subscription = peer.subscribe("cut")
    link.cut_after = 700_000
    with ThreadPoolExecutor() as pool:
        pool.submit(
            peer.call, "publish", {"topic": "cut", "count": 300, "size": 5000, "pauseMs": 1}
        )
        calls = pool.submit(lambda: [peer.call("note", n) for n in range(200)])
        assert peer.files.put(data, "cut").sha256 == hashlib.sha256(data).hexdigest()
        assert peer.files.read("cut").read() == data
        assert [message.meta for message in subscription] == list(range(300))
        calls.result()
    assert ran == list(range(200))
    assert link.cuts > 20


def test_a_silent_link_is_noticed_and_replaced(hub, link_to, join):
    link = link_to(hub)
    peer = join(link.url, heartbeat=0.2)
    next_event = events_of(peer)
    link.silent = True
    with ThreadPoolExecutor() as pool:
        reply = pool.submit(peer.request, "greet", "you")
        assert next_event() == "disconnect"
        link.silent = False
        assert (reply.result().text(), next_event()) == ("hello you", "resume")


def test_a_link_that_stays_down_fails_what_waits(hub, link_to, join):
    link = link_to(hub)
    peer = join(link.url, resume_window=0.3, rejoin=False)
    subscription = peer.subscribe("never")
    link.down = True
    link.cut()
    with fails("CONNECTION_LOST", "did not come back"):
        peer.request("greet")
    with fails("CONNECTION_LOST"):
        subscription.receive()
    assert (peer.wait_closed().code, peer.connected) == ("CONNECTION_LOST", False)


def test_a_close_does_not_wait_for_a_link_that_is_down(hub, link_to):
    link = link_to(hub)
    peer = muxline.join(link.url, close_timeout=1000, resume_window=1000)
    peer.subscribe("never")
    next_event = events_of(peer)
    link.down = True
    link.cut()
    assert next_event() == "disconnect"
    peer.close()
    assert peer.wait_closed() is None


@pytest.mark.parametrize("failing", [False, True])
@pytest.mark.parametrize("turns", [0, 1])
def test_a_wait_with_a_timeout_is_canceled_even_as_it_ends(failing, turns):
    """A close cancels the attempt to resume, whose connection may be refused at that moment."""

    async def main():
        answer = asyncio.get_running_loop().create_future()
        waiting = asyncio.create_task(within(1000, "an answer", lambda: answer))
        await asyncio.sleep(0)
        answer.set_exception(OSError()) if failing else answer.set_result(None)
        for _ in range(turns):
            await asyncio.sleep(0)
        assert waiting.cancel()
        with pytest.raises(asyncio.CancelledError):
            await waiting

    asyncio.run(main())


@pytest.mark.parametrize("killed", [False, True])
def test_a_peer_joins_a_restarted_hub_again(start, killed):
    hub = start()
    peer = muxline.join(hub.url, name="worker")
    peer.respond("mine", lambda: "here")
    subscription, next_event = peer.subscribe("news"), events_of(peer)
    if killed:
        hub.process.kill()
    hub.stop()
    start(port=hub.port)
    while next_event() != "rejoin":
        pass
    with peer:
        assert peer.request("mine", to="worker").text() == "here"
        peer.publish("news", "back")
        assert (subscription.receive().text(), subscription.gaps) == ("back", 1)


def test_the_first_address_that_answers_is_used(hub, join):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        dead = f"127.0.0.1:{unused.getsockname()[1]}"
        with fails("CONNECTION_FAILED", f"ws://{dead}: nothing listens"):
            muxline.join(dead)
        assert join(f"{dead},localhost:{hub.port}").connected
        unused.listen()
        with fails("CONNECTION_FAILED", "no answer"):
            muxline.join(dead, handshake_timeout=0.1)


def test_tokens_and_certificates_are_checked(start, join, tmp_path):
    hub = start(secure=True, token="a-long-secret")
    fingerprint = hashlib.sha256(ssl.PEM_cert_to_DER_cert(hub.cert)).hexdigest()
    (tmp_path / "ca.pem").write_text(
        f"Authorité\n{hub.ca}".replace("\n", "\r\n"), encoding="utf-16"
    )
    for trust in ({"ca": hub.ca}, {"ca": tmp_path / "ca.pem"}, {"fingerprint": fingerprint}):
        assert join(hub.url, token="a-long-secret", **trust).request("greet").text() == "hello "
    with fails("CONNECTION_FAILED", "not trusted"):
        muxline.join(hub.url)
    with fails("CONNECTION_FAILED", "does not have the fingerprint"):
        muxline.join(hub.url, fingerprint="0" * 64)
    with fails("UNAUTHORIZED"):
        muxline.join(hub.url, ca=hub.ca, token="wrong", retry=True)
    with fails("CONNECTION_FAILED", "wss://"):
        muxline.join(f"ws://127.0.0.1:{hub.port}")
    with fails("INVALID_ARGUMENT", "has no TLS"):
        muxline.join(f"127.0.0.1:{hub.port}", fingerprint=fingerprint)
    with fails("INVALID_ARGUMENT", "Try token"):
        muxline.join(hub.url, tokn="a-long-secret")


def test_a_saved_login_is_used_for_its_own_hub_alone(start, link_to, join, monkeypatch):
    hub = start(secure=True, token="a-long-secret")
    fingerprint = hashlib.sha256(ssl.PEM_cert_to_DER_cert(hub.cert)).hexdigest()
    login = ["node", ROOT / "dist/bin/muxline.cjs", "login", hub.url, "--fingerprint", fingerprint]
    subprocess.run(login, input=b"a-long-secret\n", check=True, capture_output=True)
    assert join().connected and join(hub.url).connected
    with fails("UNAUTHORIZED"):
        muxline.join(f"wss://127.0.0.1:{link_to(hub).port}", fingerprint=fingerprint)
    monkeypatch.setenv("MUXLINE_TOKEN", "")
    with fails("UNAUTHORIZED"):
        muxline.join()
    Path(os.environ["XDG_CONFIG_HOME"], "muxline/logins.json").write_text(
        json.dumps({"version": 2})
    )
    with fails("INVALID_ARGUMENT", "log in again"):
        muxline.join()


@pytest.mark.parametrize("secure", [False, True])
def test_a_proxy_is_tunnelled_through(start, link_to, join, secure):
    hub = start(secure=secure)
    proxy = link_to(hub, proxy=True)
    peer = join(hub.url, ca=hub.ca, proxy=f"http://me:p%40ss@127.0.0.1:{proxy.port}")
    assert peer.request("greet", "you").text() == "hello you"
    assert proxy.requests[0].startswith(f"CONNECT 127.0.0.1:{hub.port} HTTP/1.1\r\n")
    assert "Proxy-Authorization: Basic bWU6cEBzcw==" in proxy.requests[0]


def test_the_blocking_api_works_where_a_loop_is_running(hub):
    async def cell():
        with muxline.join(hub.url) as peer:
            return peer.call("add", {"a": 1, "b": 2})

    assert asyncio.run(cell()) == 3


@pytest.mark.parametrize(
    "wait",
    [
        "peer.request('silent')",
        "list(peer.subscribe('quiet'))",
        "peer.wait_closed()",
        "peer.request('slow')",
    ],
)
def test_ctrl_c_ends_any_wait_and_the_session_goes_on(hub, wait):
    child = python(
        f"""
import muxline, signal, sys, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)
peer = muxline.join(sys.argv[1])
peer.respond('slow', lambda: time.sleep(100))
try:
    threading.Timer(0.1, print, ['waiting']).start()
    {wait}
except KeyboardInterrupt:
    print(peer.request('greet', 'again').text())
    raise
""",
        hub.url,
    )
    assert child.stdout.readline() == "waiting\n"
    child.send_signal(signal.SIGINT)
    out, errors = child.communicate(timeout=20)
    assert (out, errors.splitlines()[-1]) == ("hello again\n", "KeyboardInterrupt")


@pytest.mark.parametrize(
    ("ending", "expected"),
    [
        ("frames.end()", ["last"]),
        ("1 / 0", ["last", "PEER_LOST"]),
        ("sys.exit(1)", ["last", "PEER_LOST"]),
    ],
)
def test_the_end_of_a_program_tells_the_hub_at_once(hub, peer, ending, expected):
    code = f"""
import muxline, sys
peer = muxline.join(sys.argv[1])
frames = peer.publisher('exit', wait_for_subscribers=1)
frames.send('last')
peer.ping()
{ending}
"""
    child = python(code, hub.url)
    assert peer.call("subscribe", "exit", timeout=20) == expected
    assert ("Traceback" in child.communicate()[1]) == ("/" in ending)


def test_a_forked_process_joins_by_itself(hub):
    code = """
import muxline, os, sys
peer = muxline.join(sys.argv[1])
if os.fork() == 0:
    try:
        peer.ping()
    except muxline.MuxlineError as error:
        print(error.code, muxline.join(sys.argv[1]).request('greet', 'child').text())
else:
    os.wait()
    print(peer.request('greet', 'parent').text())
"""
    assert python(code, hub.url).communicate()[0] == "INVALID_ARGUMENT hello child\nhello parent\n"
