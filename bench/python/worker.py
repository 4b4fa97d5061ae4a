"""A client in Python, driven as bench/worker.ts is, over the channel that Node's fork opens."""

import asyncio
import json
import os
import resource
import socket
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

import nats
import websockets

import muxline
import muxline.aio

CHUNK = os.urandom(65536)
TEXT = "e" * 64
PAYLOAD = TEXT.encode()


class Worker:
    upload: Callable[[], Awaitable[object]]
    download: Callable[[], Awaitable[object]]
    say: Callable[[], Awaitable[object]]
    ask: Callable[[], Any]

    def __init__(self) -> None:
        self.received = 0
        self.echoes: deque[asyncio.Future[None]] = deque()
        self.tasks: list[asyncio.Future[Any]] = []

    async def connect(self, port: int, setup: dict[str, Any]) -> None:
        def chunks() -> Iterator[bytes]:
            given = 0
            while given < setup.get("totalBytes", 2**62):
                given += len(CHUNK)
                yield CHUNK

        connect = self.with_muxline if setup["contender"] == "muxline" else self.with_websockets
        await connect(f"ws://127.0.0.1:{port}", chunks)

    async def with_muxline(self, url: str, chunks: Callable[[], Iterator[bytes]]) -> None:
        async def count(incoming: muxline.Incoming) -> None:
            async for chunk in incoming.stream:
                self.received += len(chunk)

        dispatcher = await muxline.aio.connect(url)
        dispatcher.set_handler("bulk", count)
        dispatcher.set_handler("reply", dispatcher.string_collector_generator(self.echoed))
        self.upload = lambda: dispatcher.send_stream("bulk", chunks())
        self.download = lambda: dispatcher.send_string("download", "")
        self.say = lambda: dispatcher.send_string("echo", TEXT)

    async def with_websockets(self, url: str, chunks: Callable[[], Iterator[bytes]]) -> None:
        websocket = await websockets.connect(url, compression=None, proxy=None, ping_interval=None)

        async def upload() -> None:
            for number, chunk in enumerate(chunks()):
                await websocket.send(chunk)
                if number % 16 == 0:
                    await asyncio.sleep(0)

        async def read() -> None:
            async for message in websocket:
                if isinstance(message, str):
                    self.echoed()
                else:
                    self.received += len(message)

        self.tasks.append(asyncio.create_task(read()))
        self.upload = upload
        self.download = lambda: websocket.send("download")
        self.say = lambda: websocket.send(TEXT)

    def echoed(self) -> None:
        self.echoes.popleft().set_result(None)

    async def start(self, direction: str) -> float:
        self.tasks.append(asyncio.ensure_future(getattr(self, direction)()))
        return 1000 * time.monotonic()

    async def read(self) -> object:
        used = resource.getrusage(resource.RUSAGE_SELF)
        # ru_maxrss would also count the Node process that this one was forked from.
        with open("/proc/self/status") as status:
            peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
        usage = {
            "maxRSS": peak,
            "userCPUTime": 1e6 * used.ru_utime,
            "systemCPUTime": 1e6 * used.ru_stime,
        }
        return {"atMs": 1000 * time.monotonic(), "received": [self.received], "usage": usage}

    async def echoTimes(self, interval_ms: float, duration_ms: float) -> list[float]:
        async def echo(began: float) -> float:
            self.echoes.append(back := asyncio.get_running_loop().create_future())
            self.tasks.append(asyncio.ensure_future(self.say()))
            await back
            return 1000 * (time.monotonic() - began)

        calls, end = [], time.monotonic() + duration_ms / 1000
        while time.monotonic() < end:
            calls.append(asyncio.create_task(echo(time.monotonic())))
            await asyncio.sleep(interval_ms / 1000)
        return await asyncio.gather(*calls)

    async def join(self, client: str, port: int, responds: bool) -> None:
        if client == "nats":
            server = await nats.connect(f"nats://127.0.0.1:{port}")
            if responds:
                await server.subscribe("echo", "echo", self.respond_over_nats)
                await server.flush()
            self.ask = lambda: server.request("echo", PAYLOAD, timeout=60)
        elif client == "blocking":
            blocking = muxline.join(f"127.0.0.1:{port}")
            if responds:
                blocking.respond("echo", lambda request: request.bytes)

            async def ask() -> None:
                blocking.request("echo", PAYLOAD)

            self.ask = ask
        else:
            peer = await muxline.aio.join(f"127.0.0.1:{port}")
            if responds:
                await peer.respond("echo", lambda request: request.bytes)
            self.ask = lambda: peer.request("echo", PAYLOAD)

    async def respond_over_nats(self, request: Any) -> None:
        await request.respond(request.data)

    async def requestRate(self, in_flight: int, duration_ms: float) -> float:
        began, count = time.monotonic(), 0

        async def loop() -> None:
            nonlocal count
            while time.monotonic() < began + duration_ms / 1000:
                await self.ask()
                count += 1

        await asyncio.gather(*(loop() for _ in range(in_flight)))
        return count / (time.monotonic() - began)


async def main() -> None:
    channel = socket.socket(fileno=int(os.environ["NODE_CHANNEL_FD"]))
    reader, writer = await asyncio.open_connection(sock=channel)
    worker = Worker()

    async def answer(call: dict[str, Any]) -> None:
        try:
            reply = {"result": await getattr(worker, call["name"])(*call["args"])}
        except Exception as error:
            reply = {"error": repr(error)}
        writer.write(json.dumps({"id": call["id"], **reply}).encode() + b"\n")

    async for line in reader:
        worker.tasks.append(asyncio.create_task(answer(json.loads(line))))


asyncio.run(main())
