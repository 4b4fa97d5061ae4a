"""Requests and publications travel as records, many to a message."""

import struct
from typing import TypeAlias

from .errors import malformed
from .values import MAX_META_BYTES

# The kind, the id, and the sizes of the header, the meta and the payload.
PREFIX = struct.Struct(">BIHHI")
_SAME_HEADER = 0xFFFF

# The kind, the id, the header, the meta and the payload.
Record: TypeAlias = tuple[int, int, bytes, bytes, bytes]


def record(kind: int, id: int, header: bytes, meta: bytes, payload: bytes) -> bytes:
    prefix = PREFIX.pack(kind, id, len(header), len(meta), len(payload))
    return b"".join((prefix, header, meta, payload))


class RecordWriter:
    def __init__(self) -> None:
        self.size = 0
        self._records: list[bytes] = []
        self._header = b""

    def add(self, kind: int, id: int, header: bytes, meta: bytes, payload: bytes) -> None:
        if header and header == self._header:
            added = PREFIX.pack(kind, id, _SAME_HEADER, len(meta), len(payload)) + meta + payload
        else:
            added = record(kind, id, header, meta, payload)
        self._header = header
        self._records.append(added)
        self.size += len(added)

    def take(self) -> bytes:
        batch = b"".join(self._records)
        self.size, self._records, self._header = 0, [], b""
        return batch


def read_records(batch: bytes) -> list[Record]:
    records: list[Record] = []
    at, header = 0, b""
    while at + PREFIX.size <= len(batch):
        kind, id, header_size, meta_size, payload_size = PREFIX.unpack_from(batch, at)
        at += PREFIX.size
        if header_size != _SAME_HEADER:
            header = batch[at : at + header_size]
            at += header_size
        payload_at = at + meta_size
        end = payload_at + payload_size
        if meta_size > MAX_META_BYTES:
            raise malformed("a record's meta is too long")
        records.append((kind, id, header, batch[at:payload_at], batch[payload_at:end]))
        at = end
    if at != len(batch):
        raise malformed("a record is cut short")
    return records
