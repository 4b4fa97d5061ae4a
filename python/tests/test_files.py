import asyncio
import hashlib
import io
import os
import random
import subprocess

import pytest

import muxline
from rig import ROOT, MiB, fails

DATA = random.Random(1).randbytes(12 * MiB + 7)


@pytest.fixture
def scan(tmp_path):
    (tmp_path / "scan.nii").write_bytes(DATA)
    return tmp_path / "scan.nii"


def interrupt(done, total):
    if done > 6 * MiB:
        raise RuntimeError("enough")


def test_a_file_goes_up_and_down_and_is_not_sent_twice(peer, root, scan, tmp_path):
    progress = []
    put = peer.files.put(scan, "scans/", on_progress=lambda *done: progress.append(done))
    assert (put.path, put.size, put.reused_bytes) == ("scans/scan.nii", len(DATA), 0)
    assert put.sha256 == hashlib.sha256(DATA).hexdigest()
    assert progress[-1] == (len(DATA), len(DATA))
    got = peer.files.get("scans/scan.nii", f"{tmp_path}/new/")
    assert (got.path, got.sha256) == (str(tmp_path / "new/scan.nii"), put.sha256)
    assert (
        (root / "scans/scan.nii").read_bytes() == (tmp_path / "new/scan.nii").read_bytes() == DATA
    )
    assert peer.files.put(scan, "scans").reused_bytes == len(DATA)
    assert peer.files.get("scans/scan.nii", scan).reused_bytes == len(DATA)


@pytest.mark.parametrize("data", [b"", b"short", DATA], ids=len)
def test_bytes_and_open_files_are_stored_and_read(peer, data):
    for source in (data, io.BytesIO(data), iter([data[:3], data[3:]])):
        assert peer.files.put(source, "streamed").size == len(data)
    with peer.files.read("streamed") as reader:
        assert reader.read() == data
    target = io.BytesIO()
    peer.files.get("streamed", target)
    assert target.getvalue() == data


@pytest.mark.parametrize("changed", [False, True])
def test_an_interrupted_transfer_goes_on_unless_its_source_changed(peer, root, scan, changed):
    data, name, copy = (
        (DATA[::-1] if changed else DATA),
        f"resumed-{changed}",
        scan.with_name("copy"),
    )
    with pytest.raises(RuntimeError):
        peer.files.put(scan, name, on_progress=interrupt)
    scan.write_bytes(data)
    assert (peer.files.put(scan, name).reused_bytes == 0) == changed
    assert (root / name).read_bytes() == data

    (root / name).write_bytes(DATA)
    copy.write_text("old")
    copy.chmod(0o640)
    with pytest.raises(RuntimeError):
        peer.files.get(name, copy, on_progress=interrupt)
    assert copy.read_text() == "old"
    (root / name).write_bytes(data)
    assert (peer.files.get(name, copy).reused_bytes == 0) == changed
    assert (copy.read_bytes() == data, copy.stat().st_mode & 0o777) == (True, 0o640)
    assert sorted(os.listdir(scan.parent)) == ["copy", "scan.nii"]


def test_the_command_finishes_what_python_began(hub, peer, root, tmp_path):
    (root / "handed-over").write_bytes(DATA)
    with pytest.raises(RuntimeError):
        peer.files.get("handed-over", tmp_path, on_progress=interrupt)
    assert len(os.listdir(tmp_path)) == 1
    command = ["node", ROOT / "dist/bin/muxline.cjs", "get", "-q", "-e", hub.url, "handed-over"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert [each.read_bytes() == DATA for each in tmp_path.iterdir()] == [True]


def test_a_source_that_changes_is_not_stored(peer, root, scan):
    with fails("CANCELED", "changed while it was read"):
        peer.files.put(scan, "changing", on_progress=lambda *_: os.utime(scan, (1, 1)))
    assert not (root / "changing").exists()


def test_a_folder_goes_up_and_down(peer, tmp_path):
    names = ["a.txt", "deep/er/b c.txt", "deep/é", *(f"many/{n}" for n in range(40))]
    for name in names:
        (tmp_path / "study" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "study" / name).write_text(name, encoding="utf-8")
    (tmp_path / "study/empty").mkdir()
    (tmp_path / "study/broken").symlink_to("nowhere")
    put = peer.files.put(tmp_path / "study")
    assert (put.path, put.files, put.skipped) == ("study", len(names), ["broken"])
    assert [each.name for each in peer.files.list("study")] == ["a.txt", "deep", "empty", "many"]
    assert peer.files.get("study", tmp_path / "copy").size == put.size
    assert [(tmp_path / "copy" / name).read_text(encoding="utf-8") for name in names] == names
    assert (tmp_path / "copy/empty").is_dir()
    assert peer.files.move("study/a.txt", "study/z.txt") == "study/z.txt"
    assert peer.files.stat("study/z.txt").size == 5
    peer.files.remove("study", recursive=True)
    with fails("NOT_FOUND"):
        peer.files.stat("study")


def test_failures_name_their_cause_and_leave_nothing(peer, tmp_path):
    with fails("NOT_FOUND", "missing"):
        peer.files.put(tmp_path / "missing")
    with fails("NOT_FOUND", "missing"):
        peer.files.get("missing", tmp_path)
    with fails("NOT_FOUND", "missing"):
        peer.files.read("missing").read()
    with fails("FORBIDDEN"):
        peer.files.put(b"x", "../outside")
    with fails("INVALID_ARGUMENT", "name"):
        peer.files.put(b"x")
    assert os.listdir(tmp_path) == []


def test_a_canceled_read_never_hides_missing_bytes(hub, root):
    (root / "canceled").write_bytes(DATA)

    async def main():
        async with await muxline.aio.join(hub.url) as peer, peer.files.read("canceled") as reader:
            await reader.read1()
            reading = asyncio.create_task(reader.read())
            await asyncio.sleep(0)
            reading.cancel()
            await asyncio.wait([reading])
            with fails("CANCELED", "interrupted"):
                await reader.read()

    asyncio.run(main())


def test_a_folder_stops_when_its_callback_raises(peer, root, tmp_path):
    for n in range(200):
        (tmp_path / str(n)).write_text("x")
    first = iter([0])
    with pytest.raises(ZeroDivisionError):
        peer.files.put(tmp_path, "stopped", on_progress=lambda *_: 1 / next(first, 1))
    peer.files.put(tmp_path, "beside")
    assert len(os.listdir(root / "stopped")) < 100
