"""Hellos and frames, to and from bytes. docs/protocol.md has the format and its test vectors."""

from typing import Any, TypeAlias

from .errors import MuxlineError, invalid, malformed
from .values import from_json, to_json

PART, ACK, MESSAGE, OPEN, DATA, END, CREDIT, WANT, DONE, FAIL, CANCEL, PING, CLOSING, GOODBYE = (
    range(14)
)
# Each type's header: "u" is a uint, and "t" a text.
_LAYOUTS = ["", "uuu", "utt", "uttuuu", "u", "u", "uu", "uuu", "uu", "utt", "utt", "", "", "tt"]
END_SEQUENCE = bytes.fromhex("ffecf9e6f3e0edfae7f4e1eefbe8f5e2effce9f6e3f0fdeaf7e4f1feebf8e5f2")
FRAMINGS = ("length", "end-sequence")
MAX_SMALL_BYTES = 16384
MAX_TEXT_BYTES = 65536
_MAGIC = b"MUXL"
_MAX_HELLO_BYTES = 16384
_MAX_HEADER_BYTES = 69632
_HAS_PAYLOAD = 0x80
_BYTES = [bytes([value]) for value in range(256)]

Piece: TypeAlias = bytes | memoryview
# The type, the header's fields, the payload, and the bytes that it took on the wire.
Frame: TypeAlias = tuple[int, list[Any], bytes, int]


def write_hello(fields: dict[str, object]) -> bytes:
    text = to_json(fields, "The token or meta")
    if len(text) > _MAX_HELLO_BYTES:
        raise invalid(f"The token and meta may take about {_MAX_HELLO_BYTES} bytes as JSON")
    return _MAGIC + len(text).to_bytes(2, "big") + text


def read_hello(data: bytes) -> tuple[Any, bytes] | None:
    """Its fields and the bytes that follow it, or None if it is not yet whole."""
    if not _MAGIC.startswith(data[:4]):
        raise MuxlineError("CONNECTION_FAILED", "it is a WebSocket server, but not Muxline's")
    end = 6 + int.from_bytes(data[4:6], "big")
    return (from_json(data[6:end], "Its hello"), data[end:]) if len(data) >= end else None


def head(kind: int, *fields: int | bytes) -> bytes:
    """A whole frame, if it has no payload."""
    frame = bytearray((kind, 0))
    for field in fields:
        value = field if isinstance(field, int) else len(field)
        while value > 0x7F:
            frame.append(value & 0x7F | 0x80)
            value >>= 7
        frame.append(value)
        if not isinstance(field, int):
            frame += field
    frame[1:2] = _uint(len(frame) - 2)
    return bytes(frame)


def _uint(value: int) -> bytes:
    return _BYTES[value] if value < 0x80 else _BYTES[value & 0x7F | 0x80] + _uint(value >> 7)


def with_payload(framing: str, payload: Piece, kind: int, *fields: int | bytes) -> list[Piece]:
    start = head(kind | _HAS_PAYLOAD, *fields)
    if framing == "length":
        return [start + _uint(len(payload)), payload]
    pieces: list[Piece] = []
    payload, at = bytes(payload), 0
    while (found := payload.find(END_SEQUENCE, at)) >= 0:
        middle = found + len(END_SEQUENCE) // 2
        pieces += [head(PART | _HAS_PAYLOAD), payload[at:middle], END_SEQUENCE]
        at = middle
    return [*pieces, start, payload[at:], END_SEQUENCE]


def _read_uint(data: bytes | bytearray, at: int) -> tuple[int, int]:
    """The value and the position after it. Raises IndexError if it is cut short."""
    value = data[at]
    if value < 0x80:
        return value, at + 1
    value = shift = 0
    while shift < 56:
        byte = data[at]
        at += 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80 and value < 2**53:
            return value, at
        if byte < 0x80:
            break
        shift += 7
    raise malformed("a number is too large")


def _read_header(kind: int, header: bytes) -> list[Any]:
    fields: list[Any] = []
    at = 0
    try:
        for field in _LAYOUTS[kind] if kind <= GOODBYE else "":
            value, at = _read_uint(header, at)
            if field == "u":
                fields.append(value)
            elif value > MAX_TEXT_BYTES or at + value > len(header):
                raise IndexError
            else:
                fields.append(header[at : at + value])
                at += value
    except IndexError:
        raise malformed(f"the header of a frame of type {kind} is cut short") from None
    return fields


class FrameReader:
    def __init__(self, framing: str, max_frame_bytes: int) -> None:
        self._by_length = framing == "length"
        self._most = max_frame_bytes
        self._held = bytearray()
        # How much of the unfinished frame's payload is known to hold no end sequence.
        self._scanned = 0
        self._parts = bytearray()
        self._parts_size = 0

    def feed(self, chunk: bytes | bytearray) -> list[Frame]:
        data = chunk
        if self._held:
            data = self._held
            data += chunk
        frames: list[Frame] = []
        at = 0
        with memoryview(data) as view:
            while at < len(data) and (places := self._measure(data, at)):
                header_at, header_end, payload_at, payload_end, end = places
                kind, size, at = data[at] & 0x7F, end - at, end
                payload = view[payload_at:payload_end].tobytes()
                if kind == PART:
                    if not payload:
                        raise malformed("a part is empty")
                    self._parts += payload
                    self._parts_size += size
                    continue
                if self._parts:
                    payload, size = bytes(self._parts + payload), size + self._parts_size
                    self._parts, self._parts_size = bytearray(), 0
                fields = _read_header(kind, view[header_at:header_end].tobytes())
                frames.append((kind, fields, payload, size))
        if data is self._held:
            del self._held[:at]
        elif at < len(data):
            self._held += data[at:]
        return frames

    def _measure(self, data: bytes | bytearray, at: int) -> tuple[int, int, int, int, int] | None:
        """Where the frame's header and payload start and end, and where it ends, if it is whole."""
        try:
            size, header_at = _read_uint(data, at + 1)
            if size > _MAX_HEADER_BYTES:
                raise malformed("a header is too long")
            start = end = payload_end = header_end = header_at + size
            if data[at] & _HAS_PAYLOAD and self._by_length:
                size, start = _read_uint(data, header_end)
                end = payload_end = start + size
            elif data[at] & _HAS_PAYLOAD:
                payload_end = data.find(END_SEQUENCE, start + self._scanned)
                self._scanned = 0
                if payload_end < 0:
                    self._scanned = max(0, len(data) - start - len(END_SEQUENCE) + 1)
                    payload_end = start + self._scanned
                end = payload_end + len(END_SEQUENCE)
        except IndexError:
            return None
        if len(self._parts) + payload_end - start > self._most:
            raise malformed(f"a frame is larger than maxFrameBytes ({self._most})")
        return (header_at, header_end, start, payload_end, end) if end <= len(data) else None
