import asyncio
import hashlib
import io
import itertools
import queue
import random
import threading

import numpy
import pytest

import muxline
from muxline._core.frames import END_SEQUENCE
from rig import MiB, fails

STREAMED = b"".join(bytes([n]) * MiB for n in range(3))


def test_messages_of_any_size_keep_their_order(dispatcher):
    got = queue.SimpleQueue()
    collector = dispatcher.bytes_collector_generator(
        lambda data, about: got.put((data, about.meta))
    )
    dispatcher.set_handler("echoed", collector)
    dice = random.Random(1)
    sent = [dice.randbytes(size) + END_SEQUENCE for size in (3 * MiB, 0, 16352, 16353, 5, 70000)]
    for number, data in enumerate(sent):
        dispatcher.send_bytes("echo", data, meta=number)
    assert [got.get(timeout=10) for _ in sent] == [(data, n) for n, data in enumerate(sent)]


def test_a_string_collector_takes_one_message(dispatcher):
    got = queue.SimpleQueue()
    dispatcher.set_handler("echoed", dispatcher.string_collector(got.put))
    dispatcher.send_string("echo", "héllo")
    assert got.get(timeout=10) == "héllo"
    assert dispatcher.call("stream", {"name": "echoed", "megabytes": 0})["code"] == "NO_HANDLER"


def test_a_handler_that_is_set_straight_after_connect_misses_nothing(server):
    got = queue.SimpleQueue()
    with muxline.connect(server.url, meta="greet me") as dispatcher:
        assert dispatcher.call("meta") == "greet me"
        dispatcher.set_handler("greeting", dispatcher.string_collector_generator(got.put))
        assert got.get(timeout=10) == "early"


def test_every_kind_of_source_is_sent(dispatcher):
    pieces = [STREAMED[:10], bytearray(STREAMED[10:])]
    sources = [STREAMED, io.BytesIO(STREAMED), pieces, iter(pieces), numpy.frombuffer(STREAMED)]
    for source in sources:
        dispatcher.send_stream("digest", source, size=len(STREAMED))
    assert dispatcher.call("digests") == [hashlib.sha256(STREAMED).hexdigest()] * len(sources)


def test_a_source_that_fails_or_is_short_is_no_clean_end(dispatcher):
    def broken():
        yield b"half"
        raise OSError("the disk broke")

    with pytest.raises(OSError, match="the disk broke"):
        dispatcher.send_stream("digest", broken())
    with fails("INVALID_ARGUMENT", "shorter"):
        dispatcher.send_stream("digest", b"half", size=8)
    assert dispatcher.call("digests") == []


def test_a_handler_reads_a_stream_or_returns_a_file(dispatcher, tmp_path):
    got, once = [], io.BytesIO()
    dispatcher.set_handler("read", lambda incoming: got.append(incoming.stream.read()))
    dispatcher.set_handler("file", lambda incoming: open(tmp_path / "got", "wb"))  # noqa: SIM115
    dispatcher.set_handler("once", once)
    for name in ("read", "file", "once"):
        assert dispatcher.call("stream", {"name": name, "megabytes": 3}) == {}
    assert got[0] == (tmp_path / "got").read_bytes() == once.getvalue() == STREAMED


def test_a_stream_that_is_cut_off_raises_in_its_reader(dispatcher):
    got = queue.SimpleQueue()

    def read(incoming):
        try:
            got.put(incoming.stream.read())
        except muxline.MuxlineError as error:
            got.put((error.code, incoming.canceled))

    dispatcher.set_handler("read", read)
    dispatcher.call("stream", {"name": "read", "megabytes": 2, "fail": True})
    assert got.get(timeout=10) == ("CANCELED", True)


def test_duplex_streams_work_from_both_ends(dispatcher):
    with dispatcher.open_stream("shout") as stream:
        stream.write("one\ntwo")
        stream.end()
        assert list(stream) == [b"ONE\n", b"TWO"]
    dispatcher.set_duplex_handler("twice", lambda stream: stream.write(stream.read() * 2))
    assert dispatcher.call("duplex", "twice") == {"value": "hellohello"}
    with fails("NO_HANDLER"), dispatcher.open_stream("echo"):
        pass


def test_calls_work_from_both_ends(dispatcher):
    large = {"text": "é" * 100_000, "none": None}
    assert dispatcher.call("same", large) == large
    assert dispatcher.call("same", [numpy.float32(0.5), numpy.int64(2)]) == [0.5, 2]
    dispatcher.handle("same", lambda args: args)
    dispatcher.handle("divide", lambda args: 1 / args)
    assert dispatcher.call("call", ["same", large]) == {"value": large}
    assert dispatcher.call("call", ["divide", 0]) == {
        "code": "HANDLER_FAILED",
        "message": 'Handler "divide" failed: ZeroDivisionError: division by zero',
    }
    with fails("NOT_FOUND", "no such scan"):
        dispatcher.call("missing")
    with fails("NO_HANDLER"):
        dispatcher.call("unknown")
    with fails("TIMEOUT", "never"):
        dispatcher.call("never", timeout=0.05)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda d: d.call("same", float("nan")),
        lambda d: d.call("same", {"when": object()}),
        lambda d: d.call("same", "\ud800"),
        lambda d: d.call("same", timeout=-1),
        lambda d: d.send_string("echo", b"bytes"),
        lambda d: d.send_bytes("echo", 5),
        lambda d: d.send_bytes("echo", b"", meta="x" * 70_000),
        lambda d: d.send_bytes("é" * 200, b""),
        lambda d: d.send_bytes("echo", b"", priority="urgent"),
        lambda d: d.send_stream("digest", 5),
        lambda d: d.send_stream("digest", [1, 2]),
        lambda d: d.set_handler("name", None),
        lambda d: d.handle("name", asyncio.sleep),
    ],
)
def test_a_bad_value_raises_at_the_call_and_the_session_goes_on(server, mistake):
    with muxline.connect(server.url) as dispatcher:
        with fails("INVALID_ARGUMENT"):
            mistake(dispatcher)
        assert dispatcher.call("same", 1) == 1


def test_a_message_beyond_the_limit_fails_alone(server):
    with muxline.connect(server.url, limits=muxline.Limits(max_message_bytes=MiB)) as dispatcher:
        dispatcher.set_handler("small", dispatcher.bytes_collector_generator(len))
        assert (
            dispatcher.call("stream", {"name": "small", "megabytes": 2})["code"] == "LIMIT_EXCEEDED"
        )
        assert dispatcher.call("stream", {"name": "small", "megabytes": 1}) == {}


def test_a_reader_that_stalls_holds_back_its_source_and_nothing_else(server):
    taken = itertools.count()

    def endless():
        while next(taken) < 1000:
            yield bytes(MiB)

    async def main():
        async with await muxline.aio.connect(server.url) as dispatcher:
            sending = asyncio.create_task(dispatcher.send_stream("stalled", endless()))
            for n in range(200):
                assert await dispatcher.call("same", n) == n
            sending.cancel()
            await asyncio.wait([sending])

    asyncio.run(main())
    assert 0 < next(taken) < 40


def test_a_slow_handler_does_not_lose_the_session(start):
    server = start(plain=True, heartbeatMs=250, resume=False)
    with muxline.connect(server.url) as dispatcher:
        dispatcher.handle("slow", lambda: threading.Event().wait(1.5))
        assert dispatcher.call("call", ["slow", 0]) == {"value": False}


def test_a_handler_may_close_its_own_connection(server):
    dispatcher = muxline.connect(server.url)
    dispatcher.handle("quit", lambda: dispatcher.close())
    assert dispatcher.call("call", ["quit", 0]) == {"value": None}
    assert dispatcher.wait_closed() is None
    with fails("CLOSED"):
        dispatcher.call("same")


def test_a_stream_that_is_read_after_its_handler_does_not_look_empty(dispatcher):
    got = queue.SimpleQueue()
    dispatcher.set_handler("late", got.put)
    dispatcher.call("stream", {"name": "late", "megabytes": 1})
    with fails("CLOSED", "before its handler returns"):
        got.get().stream.read()
