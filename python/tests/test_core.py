"""The part with no I/O, against the vectors of docs/protocol.md."""

import json
import random

import pytest

from muxline._core import frames
from muxline._core.address import address_of, proxy_for
from muxline._core.limits import Limits
from muxline._core.packing import unpack
from muxline._core.records import RecordWriter, read_records
from muxline._core.session import Session
from rig import ROOT, fails

TYPES = "part ack message open data end credit want done fail cancel ping closing goodbye"
CHOICES = {"kind": ["stream", "ordered", "duplex"], "priority": ["normal", "high", "low"]}


def block(name):
    spec = (ROOT / "docs/protocol.md").read_text(encoding="utf-8")
    return spec.split(f"```{name}\n")[1].split("\n```")[0]


def unhex(text):
    return bytes.fromhex(text.replace("END", block("end")))


def frame_vectors():
    for line in block("vectors").splitlines():
        framings, rest = line.split(maxsplit=1)
        wire, said = unhex(rest[: rest.index("{")]), json.loads(rest[rest.index("{") :])
        kind, payload = TYPES.split().index(said.pop("type")), said.pop("payload", None)
        if kind == frames.OPEN:
            said["size"] = said.get("size", -1) + 1
        fields = [
            CHOICES[key].index(each) if key in CHOICES else each for key, each in said.items()
        ]
        fields = [each.encode() if isinstance(each, str) else each for each in fields]
        for framing in frames.FRAMINGS if framings == "both" else [framings]:
            yield framing, wire, kind, fields, payload if payload is None else unhex(payload)


@pytest.mark.parametrize(("framing", "wire", "kind", "fields", "payload"), list(frame_vectors()))
def test_a_frame_is_written_and_read_as_in_the_spec(framing, wire, kind, fields, payload):
    if payload is None:
        assert frames.head(kind, *fields) == wire
    else:
        assert b"".join(frames.with_payload(framing, payload, kind, *fields)) == wire
    expected, reader = (kind, fields, payload or b"", len(wire)), frames.FrameReader(framing, 16384)
    assert reader.feed(wire * 2) == [expected, expected]
    assert [frame for byte in wire for frame in reader.feed(bytes([byte]))] == [expected]


def test_the_hello_is_written_and_read_as_in_the_spec():
    prefix, text = block("hello").split("{", 1)
    wire, fields = unhex(prefix) + f"{{{text}".encode(), json.loads(f"{{{text}")
    assert frames.write_hello(fields) == wire
    assert frames.read_hello(wire[:-1]) is None
    assert frames.read_hello(wire + b"more") == (fields, b"more")


@pytest.mark.parametrize("vector", block("records").split("\n\n"))
def test_records_are_written_and_read_as_in_the_spec(vector):
    lines = [line.partition("=") for line in vector.splitlines()]
    wire = unhex("".join(line[0] for line in lines))
    if lines[-1][2].strip() == "malformed":
        with fails("PROTOCOL_ERROR"):
            read_records(wire)
        return
    records = [
        (
            each["kind"],
            each["id"],
            each["header"].encode(),
            each["meta"].encode(),
            unhex(each["payload"]),
        )
        for each in (json.loads(line[2]) for line in lines)
    ]
    writer = RecordWriter()
    for each in records:
        writer.add(*each)
    assert (writer.take(), read_records(wire)) == (wire, records)


def session_of(framing="length"):
    return Session(framing, 65536, Limits(), Limits(), lambda: None, lambda message: None)


OPEN = frames.head(frames.OPEN, 2, b"up", b"", 0, 0, 0)


def data(size):
    return b"".join(frames.with_payload("length", bytes(size), frames.DATA, 2))


@pytest.mark.parametrize(
    ("wire", "why"),
    [
        (frames.head(frames.ACK, 1, 0, 0), "acknowledged 1 bytes of 0"),
        (frames.head(frames.DONE, 1, 1), "awaits none"),
        (frames.head(frames.OPEN, 4, b"up", b"", 0, 0, 0), "where 2 was due"),
        (data(1), "never opened"),
        (OPEN + data(32769), "beyond its credit"),
        (OPEN + frames.head(frames.END, 2) + data(1), "no more data"),
        (OPEN + data(0) * 1025, "empty or unknown"),
        (frames.head(99) * 1025, "empty or unknown"),
        (b"\x84\x01\x02\xff\xff\xff\x7f", "larger than maxFrameBytes"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_broken_rule_is_named(wire, why):
    with fails("PROTOCOL_ERROR", why):
        session_of().receive(wire, 0)


@pytest.mark.parametrize("framing", frames.FRAMINGS)
def test_damaged_frames_raise_only_protocol_errors(framing):
    dice = random.Random(1)
    wires = [wire for each, wire, *_ in frame_vectors() if each == framing]
    refused = 0
    for _ in range(3000):
        wire = bytearray(OPEN + b"".join(dice.choices(wires, k=3)))
        wire[dice.randrange(len(wire))] = dice.randrange(256)
        try:
            session_of(framing).receive(wire, 0)
        except Exception as error:
            assert getattr(error, "code", error) == "PROTOCOL_ERROR"
            refused += 1
    assert refused > 1000


def test_damaged_records_and_items_raise_only_protocol_errors():
    dice, writer = random.Random(1), RecordWriter()
    for id in range(3):
        writer.add(1, id, b'{"name":"a"}', b"[1]", b"text")
    head = b'[{"a":{"$":["Int16Array",0,4]},"b":[{"$":["number","NaN"]}],"c":{"$":["object",[]]}}]'
    item = (len(head).to_bytes(4, "little") + head).ljust(96, b"\0") + bytes(8)
    assert list(unpack(bytearray(item))["a"]) == [0, 0]
    for read, whole in (read_records, writer.take()), (unpack, item):
        refused = 0
        for _ in range(5000):
            wire = bytearray(whole)
            wire[dice.randrange(len(wire))] = dice.choice([dice.randrange(256), *b'0179-.e"[]{},'])
            try:
                read(wire)
            except Exception as error:
                assert getattr(error, "code", error) == "PROTOCOL_ERROR"
                refused += 1
        assert refused > 1000


@pytest.mark.parametrize(
    ("given", "url"),
    [
        ("lab", "ws://lab:7000"),
        ("tcp://lab:9", "ws://lab:9"),
        (" HTTPS://me:secret@Lab/mux?key=1 ", "wss://lab:443/mux"),
        ("::1", "ws://[::1]:7000"),
    ],
)
def test_an_address_is_read_as_the_command_reads_it(given, url):
    assert str(address_of(given)) == url


@pytest.mark.parametrize(
    ("no_proxy", "target", "direct"),
    [
        ("", "lab", False),
        ("", "localhost", True),
        ("*", "lab", True),
        ("other, .example.org", "hub.example.org", True),
        ("ample.org", "example.org", False),
        ("lab:80", "lab", False),
        ("10.0.0.0/8", "10.1.2.3", True),
        ("10.0.0.0/8", "11.1.2.3", False),
    ],
)
def test_the_environment_picks_the_proxy(monkeypatch, no_proxy, target, direct):
    monkeypatch.setenv("HTTPS_PROXY", "gate:3128")
    monkeypatch.setenv("no_proxy", no_proxy)
    proxy = proxy_for(address_of(target), None)
    assert (proxy and proxy.authority) == (None if direct else "gate:3128")
