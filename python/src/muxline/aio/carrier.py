"""One WebSocket: through a proxy, over TLS, and up to the server's hello."""

from __future__ import annotations

import asyncio
import base64
import hashlib
import os
import re
import socket
import ssl
import struct
from collections.abc import Callable
from typing import Any, cast

from websockets.client import ClientProtocol
from websockets.frames import Opcode
from websockets.http11 import Response
from websockets.protocol import State
from websockets.uri import WebSocketURI

from .._core.address import Address
from .._core.errors import MuxlineError, caused, describe
from .._core.frames import Piece, read_hello
from .._core.limits import MiB
from .options import Settings
from .running import Signal, on_thread, within

try:
    from websockets.speedups import apply_mask
except ImportError:
    from websockets.utils import apply_mask

_DATA = (Opcode.BINARY, Opcode.CONT)
_MAX_PROXY_ANSWER_BYTES = 65536
_SECONDS_PER_ADDRESS = 2
_CLOSE_SECONDS = 1

# Once it has freed a block this large, glibc keeps freed buffers for reuse. Until then it gives
# them back to the system, and page faults halve a transfer's speed. The block is never touched.
bytes(16 * MiB)


class Carrier(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, address: Address) -> None:
        path, _, query = address.resource.partition("?")
        uri = WebSocketURI(address.secure, address.host, address.port, path, query)
        self.address = address
        self.lost: str | None = None
        # What came before anyone took it.
        self.early = bytearray()
        # Gets what each read brought. That may be nothing, and still shows that the link lives.
        self.on_data: Callable[[list[Any]], None] = self._keep
        self.on_lost: Callable[[], None] = lambda: None
        # Bulk waits while the socket is full, or control messages would wait behind it here.
        self.has_room = True
        self.on_room: Callable[[], None] = lambda: None
        self._socket = ClientProtocol(uri, max_size=2 * MiB)
        self._tunnelling = False
        self._response: Response | None = None
        self._changed = Signal()

    async def open(self, proxy: Address | None, settings: Settings, hello: bytes) -> Any:
        """Returns the server's hello."""
        address = self.address
        where = f"{address}" + (f" through the proxy {proxy.authority}" if proxy else "")
        try:
            await self._connect(proxy or address)
            if proxy:
                await self._tunnel(proxy)
            if address.secure and settings.tls:
                await self._secure(settings.tls, settings.server_name or address.host)
                self._check_fingerprint(settings.fingerprint)
            await self._upgrade(settings.headers)
            self.write([hello])
            await self._until(lambda: read_hello(bytes(self.early)))
            fields, rest = read_hello(bytes(self.early)) or (None, b"")
        except BaseException as error:
            self.abort()
            if not isinstance(error, OSError | MuxlineError | TypeError):
                raise
            refused = isinstance(error, MuxlineError) and error.code in (
                "UNAUTHORIZED",
                "FORBIDDEN",
            )
            code = cast(MuxlineError, error).code if refused else "CONNECTION_FAILED"
            raise caused(code, f"Cannot connect to {where}: {_explain(error)}", error) from error
        self.early = bytearray(rest)
        return fields

    def write(self, pieces: list[Piece]) -> None:
        """Framed here, since the library would copy all bytes once more."""
        size = sum(map(len, pieces))
        if size > MiB:
            whole = memoryview(b"".join(pieces))
            for at in range(0, size, MiB):
                self.write([whole[at : at + MiB]])
        elif self._socket.state is State.OPEN and not self.transport.is_closing():
            key = os.urandom(4)
            if size < 126:
                head = struct.pack(">BB4s", 0x82, 0x80 | size, key)
            else:
                form, marker = (">BBH4s", 0xFE) if size < 65536 else (">BBQ4s", 0xFF)
                head = struct.pack(form, 0x82, marker, size, key)
            # The head is masked twice, which leaves it clear. It is even, so it may turn the key.
            key = key[2:] + key[:2] if len(head) % 4 else key
            self.transport.write(apply_mask(b"".join([apply_mask(head, key), *pieces]), key))

    def abort(self) -> None:
        self.on_data, self.on_lost = lambda chunks: None, lambda: None
        if hasattr(self, "transport"):
            self.transport.abort()

    async def close(self) -> None:
        """Reads on until the server hangs up: unread bytes would reset what we have last sent."""
        self.on_data, self.on_lost = lambda chunks: None, lambda: None
        if self._socket.state is State.OPEN:
            self._socket.send_close(1000)
            self._send()
        timer = asyncio.get_running_loop().call_later(_CLOSE_SECONDS, self.abort)
        try:
            await self._changed.until(lambda: self.lost)
        finally:
            timer.cancel()
            self.abort()

    def data_received(self, data: bytes) -> None:
        if self._tunnelling:
            return self._keep([data])
        websocket, chunks = self._socket, []
        websocket.receive_data(data)
        for event in websocket.events_received():
            if isinstance(event, Response):
                self._response = event
            elif getattr(event, "opcode", None) in _DATA:
                chunks.append(cast(Any, event).data)
        self._send()
        self.on_data(chunks)
        if websocket.state is State.CLOSING or websocket.parser_exc:
            self.transport.close()
            self.connection_lost(websocket.parser_exc)

    def connection_lost(self, error: Exception | None) -> None:
        if self.lost is None:
            self.lost = _explain(error) if error else "it closed the connection"
            self._changed.fire()
            self.on_lost()

    def pause_writing(self) -> None:
        self.has_room = False

    def resume_writing(self) -> None:
        self.has_room = True
        self.on_room()

    def _keep(self, chunks: list[Any]) -> None:
        self.early += b"".join(chunks)
        self._changed.fire()

    def _send(self) -> None:
        for data in self._socket.data_to_send():
            if data and not self.transport.is_closing():
                self.transport.write(data)

    async def _until(self, holds: Callable[[], object]) -> None:
        await self._changed.until(lambda: holds() or self.lost)
        if not holds():
            plain = not (self.address.secure or self._response or self._tunnelling)
            raise _failed(f"{self.lost}" + (". If it uses TLS, try wss://" if plain else ""))

    async def _connect(self, to: Address) -> None:
        loop = asyncio.get_running_loop()
        found = await on_thread(socket.getaddrinfo, to.host, to.port, 0, socket.SOCK_STREAM)
        if to.host == "localhost":
            # A hub listens on 127.0.0.1, and on a Mac, AirPlay has the same port of ::1.
            found.sort(key=lambda each: each[0])
        failures: list[Exception] = []
        for each in found:
            try:
                self.transport, _ = await within(
                    None if each is found[-1] else _SECONDS_PER_ADDRESS,
                    "an answer",
                    lambda ip=str(each[4][0]): loop.create_connection(lambda: self, ip, to.port),  # type: ignore[misc]
                )
                return
            except (OSError, MuxlineError) as error:
                failures.append(error)
        raise failures[0]

    async def _secure(self, context: ssl.SSLContext, name: str) -> None:
        loop = asyncio.get_running_loop()
        secured = await loop.start_tls(self.transport, self, context, server_hostname=name)
        self.transport = cast(asyncio.Transport, secured)

    def _check_fingerprint(self, wanted: str) -> None:
        shown = self.transport.get_extra_info("ssl_object").getpeercert(True)
        if wanted and hashlib.sha256(shown or b"").hexdigest() != wanted:
            raise _failed("its certificate does not have the fingerprint that was given")

    async def _tunnel(self, proxy: Address) -> None:
        self._tunnelling = True
        if proxy.secure:
            await self._secure(ssl.create_default_context(), proxy.host)
        lines = [f"CONNECT {self.address.authority} HTTP/1.1", f"Host: {self.address.authority}"]
        if proxy.user:
            lines.append(f"Proxy-Authorization: {_basic(proxy.user)}")
        self.transport.write("\r\n".join([*lines, "", ""]).encode())
        early = self.early
        await self._until(lambda: b"\r\n\r\n" in early or len(early) > _MAX_PROXY_ANSWER_BYTES)
        status = _first_line(early).partition(" ")[2]
        if not status.startswith("200"):
            hint = (
                "Check its user and password" if "407" in status else "To go round it, set NO_PROXY"
            )
            raise _failed(f"the proxy answered HTTP {status}. {hint}")
        self._tunnelling, self.early = False, bytearray()

    async def _upgrade(self, headers: dict[str, str]) -> None:
        request = self._socket.connect()
        if self.address.user:
            request.headers["Authorization"] = _basic(self.address.user)
        request.headers.update(headers)
        self._socket.send_request(request)
        self._send()
        await self._until(lambda: self._response or self._socket.handshake_exc)
        response = self._response
        if response is None:
            raise _failed("it did not answer in HTTP")
        if self._socket.handshake_exc:
            status = response.status_code
            code = {401: "UNAUTHORIZED", 403: "FORBIDDEN"}.get(status, "CONNECTION_FAILED")
            plain = any("text/plain" in each for each in response.headers.get_all("Content-Type"))
            said = f": {_first_line(response.body)}" if plain else " and not with a WebSocket"
            raise MuxlineError(code, f"it answered HTTP {status}{said}")


def _failed(why: str) -> MuxlineError:
    return MuxlineError("CONNECTION_FAILED", why)


def _basic(user: tuple[str, str]) -> str:
    return f"Basic {base64.b64encode(':'.join(user).encode()).decode()}"


def _first_line(data: bytes | bytearray | None) -> str:
    return re.split(b"[^ -~]", bytes(data or b"")[:300])[0].decode()


def _explain(error: BaseException) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    if isinstance(error, socket.gaierror):
        return f"its name was not found ({error.strerror})"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}). Give ca or fingerprint"
    if isinstance(error, ssl.SSLError) and re.search("WRONG_VERSION|RECORD_LAYER", str(error)):
        return "it does not use TLS. Try ws://"
    return describe(error)
