import asyncio
import hashlib
import io
import math
import queue
import random
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import muxline
from muxline import Reply
from rig import MiB, fails


def digest(data, **more):
    return {"digest": hashlib.sha256(data).hexdigest(), **more}


def test_a_request_reaches_a_node_peer(peer):
    reply = peer.request("greet", "you", meta=[1], to="no*")
    assert (reply.text(), reply.from_.name) == ("hello you", "node")
    assert reply.meta == {"from": "python", "meta": [1]}
    assert peer.call("add", {"a": 1, "b": 2}, to=reply.from_) == 3
    assert peer.about().you.name == peer.name == "python"
    assert peer.ping() > 0


@pytest.mark.parametrize("size", [0, 14336, 14337, 5 * MiB])
def test_payloads_of_any_size_go_both_ways(peer, size):
    data = random.Random(size).randbytes(size)
    assert peer.request("echo", data).bytes == data
    assert peer.request("echo", io.BytesIO(data)).stream.read() == data
    peer.respond("mine", lambda request: request.stream if request.is_stream else request.bytes)
    for stream in (False, True):
        asked = peer.call("ask", {"name": "mine", "size": size, "stream": stream})
        assert asked == [digest(b"x" * size)]


def test_many_replies_arrive_before_a_failure(peer):
    got = []
    with fails("HANDLER_FAILED", "out of numbers"):
        for reply in peer.request_many("count", meta="fail"):
            got.append(reply.stream.read())
    assert got == [b"0", b"1", b"2", b"a stream"]
    assert peer.request("count").text() == "0"
    assert [reply.is_stream for reply in peer.request_many("count")] == [False] * 3 + [True]


def test_a_generator_gives_many_replies(peer):
    def replies(request):
        yield "text"
        yield Reply([b"in ", b"pieces"], meta=1)
        yield io.BytesIO(b"a file")
        raise muxline.MuxlineError("NOT_FOUND", "no more")

    peer.respond("many", replies)
    assert peer.call("ask", {"name": "many"}) == [
        digest(b"text"),
        digest(b"in pieces", meta=1),
        digest(b"a file"),
        {"code": "NOT_FOUND", "message": "no more"},
    ]


def test_leaving_the_loop_closes_the_responders_generator(peer):
    closed = threading.Event()

    def endless(request):
        try:
            while True:
                yield bytes(10_000)
        finally:
            closed.set()

    peer.respond("endless", endless)
    for _ in peer.request_many("endless"):
        break
    assert closed.wait(10)


def test_failures_keep_their_codes(peer):
    peer.respond("dict", lambda request: {"a": 1})
    peer.handle("nan", lambda: math.nan)
    peer.respond("exit", lambda request: sys.exit(1))
    for name, code, why in [
        ("nobody", "NO_RESPONDER", "nobody"),
        ("dict", "HANDLER_FAILED", "For JSON, use handle"),
        ("nan", "INVALID_ARGUMENT", "JSON"),
        ("exit", "HANDLER_FAILED", "SystemExit"),
    ]:
        with fails(code, why):
            peer.request(name)
    with fails("TIMEOUT", "silent"):
        peer.request("silent", timeout=0.05)
    for mistake in ({"payload": {"a": 1}}, {"meta": math.inf}, {"to": 5}, {"timeout": "1"}):
        with fails("INVALID_ARGUMENT"):
            peer.request("echo", **mistake)
    assert peer.request("echo", "on").text() == "on"


def test_a_close_finishes_the_requests_under_way(hub, peer):
    worker, began = muxline.join(hub.url), threading.Event()

    def work(request):
        began.set()
        responder.wait_closed()
        return worker.request("greet", "again").text()

    responder = worker.respond("work", work)
    with ThreadPoolExecutor() as pool:
        reply = pool.submit(peer.request, "work")
        assert began.wait(10)
        assert pool.submit(worker.close).result() is None
        assert reply.result().text() == "hello again"


def test_a_close_sends_a_reply_that_is_still_in_its_batch(hub):
    async def main():
        worker, began = await muxline.aio.join(hub.url), asyncio.Event()

        async def work(request):
            began.set()
            await responder.wait_closed()
            await worker.ping()
            # As any traffic may, this has the close look again just before the reply is due.
            worker._link.flush()
            return "done"

        responder = await worker.respond("last", work)
        async with await muxline.aio.join(hub.url) as peer:
            reply = asyncio.create_task(peer.request("last"))
            await began.wait()
            await worker.close()
            return (await reply).text()

    assert asyncio.run(main()) == "done"


def test_asyncio_runs_more_requests_than_the_hub_takes_at_once(hub):
    async def double(number):
        await asyncio.sleep(0)
        return 2 * number

    async def main():
        async with await muxline.aio.join(hub.url) as peer:
            await peer.handle("double", double)
            return await asyncio.gather(*(peer.call("double", n) for n in range(9000)))

    assert asyncio.run(main()) == list(range(0, 18000, 2))


def test_an_async_handler_is_canceled_with_its_request(hub):
    async def main():
        began, canceled = asyncio.Event(), asyncio.Event()

        async def wait(request):
            began.set()
            try:
                await asyncio.Event().wait()
            finally:
                canceled.set()

        async with await muxline.aio.join(hub.url) as peer:
            await peer.respond("wait", wait, concurrency=1)
            for _ in range(2):
                asking = asyncio.create_task(peer.request("wait"))
                await began.wait()
                asking.cancel()
                await canceled.wait()
                began.clear()
                canceled.clear()
            return asking.cancelled()

    assert asyncio.run(main())


@pytest.mark.parametrize(("count", "size"), [(3000, 100), (40, 300_000)])
def test_publications_go_both_ways_in_order_through_small_buffers(peer, count, size):
    with ThreadPoolExecutor() as pool:
        subscription = peer.subscribe("down", buffer_bytes=20_000)
        pool.submit(peer.call, "publish", {"topic": "down", "count": count, "size": size})
        assert [(each.meta, len(each.bytes)) for each in subscription] == [
            (n, size) for n in range(count)
        ]
        got = pool.submit(peer.call, "subscribe", "up")
        with peer.publisher("up", wait_for_subscribers=1, buffer_bytes=20_000) as publisher:
            for n in range(count):
                publisher.send(str(n).ljust(size))
        assert got.result() == [str(n) for n in range(count)]


def test_a_publisher_that_fails_does_not_look_finished(peer):
    with ThreadPoolExecutor() as pool:
        got = pool.submit(peer.call, "subscribe", "up")
        with pytest.raises(KeyError), peer.publisher("up", wait_for_subscribers=1) as publisher:
            publisher.send("half")
            raise KeyError
        assert got.result() == ["half", "PEER_LOST"]


def test_latest_drops_and_counts_what_is_unread(peer):
    subscription = peer.subscribe("fast", overflow="latest", buffer_messages=2)
    peer.call("publish", {"topic": "fast", "count": 100, "size": 1})
    assert ([each.text() for each in subscription], subscription.dropped) == (["98", "99"], 98)


def test_a_retained_message_and_a_timeout(peer):
    peer.publish("kept/one", "last", retain=True)
    with peer.subscribe("kept/*") as subscription:
        message = subscription.receive()
        assert (message.topic, message.retained, message.text()) == ("kept/one", True, "last")
        with fails("TIMEOUT"):
            subscription.receive(timeout=0.01)
        peer.publish("kept/two", "next")
        assert subscription.receive().text() == "next"
    with fails("TIMEOUT", "publisher"):
        peer.subscribe("quiet", wait_for_publisher=True, timeout=0.05)


def test_commands_are_evaluated_by_python_and_by_node(hub, peer, join):
    scene, replies = {"zoom": 1}, queue.SimpleQueue()
    join(hub.url, name="wall").control.on_command(muxline.create_evaluator(scene))
    peer.control.on_reply(lambda reply: replies.put((reply.text(), reply.meta["failed"])))
    for text, to, expected in [
        ("zoom += 1\nzoom * 10", "wall", ("20", False)),
        ("raise SystemExit(1)", "wall", ("SystemExit: 1", True)),
        ("nothing", "wa*", ("NameError: name 'nothing' is not defined", True)),
        ("[1].concat(2)", "node", ("[ 1, 2 ]", False)),
    ]:
        assert peer.control.send(text, to=to) == 1
        assert replies.get(timeout=10) == expected
    assert scene["zoom"] == 2


def test_peers_hear_of_each_other_and_of_custom_messages(hub, peer, join):
    got = queue.SimpleQueue()
    peer.control.on_peers(lambda change: got.put((change.type, change.peer.name)))
    other = join(hub.url, name="first")
    other.control.rename("second")
    assert [got.get(timeout=10) for _ in range(2)] == [("join", "first"), ("rename", "second")]
    assert {each.name for each in peer.control.peers()} == {"node", "python", "second"}
    peer.control.on_message("pose", lambda message: got.put(message.bytes))
    other.control.send_message("pose", b"\0\1")
    assert got.get(timeout=10) == b"\0\1"


def test_the_bus_carries_objects(peer):
    got = queue.SimpleQueue()
    peer.bus.on_message(lambda message, sender: got.put((message, sender.name)))
    assert peer.bus.send({"subject": 7}) is True
    assert got.get(timeout=10) == ({"subject": 7}, "python")
    assert peer.bus.get_last_message() == (1, {"subject": 7})
    with fails("INVALID_ARGUMENT"):
        peer.bus.send([1])


def test_data_arrives_as_arrays_and_files(peer, root):
    (root / "note.txt").write_text("hello")
    assert (peer.data.ids(), sorted(peer.data.kinds())) == (["007"], ["mesh", "note"])
    mesh = peer.data.get("mesh", 7)
    assert (mesh["points"].dtype, mesh["points"].tolist()) == ("float32", [1, 2.5, 3])
    assert mesh["ids"].tolist() == [7] and math.isnan(mesh["$"])
    note = peer.data.get("note", 7)
    assert (note.name, note.size, note.text()) == ("note.txt", 5, "hello")
    (root / "note.txt").write_text("changed")
    with fails("CANCELED", "changed"):
        note.text()
    with fails("LIMIT_EXCEEDED", "max_bytes"):
        peer.data.get("mesh", 7, max_bytes=10)
    with fails("NOT_FOUND"):
        peer.data.get("mesh", 8)


def test_data_needs_no_numpy(peer, monkeypatch):
    monkeypatch.setitem(sys.modules, "numpy", None)
    points = peer.data.get("mesh", 7)["points"]
    assert (points.typecode, points.tolist()) == ("f", [1, 2.5, 3])


def test_a_generator_keeps_its_thread_and_its_place(peer):
    running, most, go_on = [], [], threading.Event()

    def rows(request):
        running.append(1)
        most.append(len(running))
        try:
            for _ in range(50):
                yield str(threading.get_ident())
            go_on.wait()
        finally:
            running.pop()

    peer.respond("rows", rows, concurrency=1)
    peer.request("rows")
    threading.Timer(0.2, go_on.set).start()
    assert len({reply.text() for reply in peer.request_many("rows")}) == 1
    assert most == [1, 1]


def test_a_close_waits_for_a_publisher_in_another_threads_with(hub, peer):
    other, began = muxline.join(hub.url), threading.Event()
    mine, subscription = other.subscribe("unused"), peer.subscribe("whole")

    def publish():
        with other.publisher("whole") as publisher:
            began.set()
            assert mine.receive() is None
            publisher.send("after the close began")

    with ThreadPoolExecutor() as pool:
        publishing = pool.submit(publish)
        began.wait()
        other.close()
        publishing.result()
    assert [each.text() for each in subscription] == ["after the close began"]


def test_a_subscription_of_a_destroyed_peer_fails(peer):
    subscription = peer.subscribe("cut short")
    peer.destroy()
    with fails("CONNECTION_LOST"):
        subscription.receive()


def test_a_cut_is_mended_while_every_handler_is_busy(hub, peer, link_to, join):
    link, busy, go_on = link_to(hub), threading.Barrier(257), threading.Event()
    worker = join(link.url)
    worker.handle("busy", lambda: busy.wait() >= 0 and go_on.wait(), concurrency=256)
    with ThreadPoolExecutor(256) as pool:
        calls = [pool.submit(peer.call, "busy") for _ in range(256)]
        busy.wait()
        link.cut()
        try:
            assert worker.request("greet", "you", timeout=20).text() == "hello you"
        finally:
            go_on.set()
        assert all(each.result() for each in calls)
