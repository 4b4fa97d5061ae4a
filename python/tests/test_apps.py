import os
import re
import signal
import subprocess
import sys

import pytest

from rig import ROOT, fails

BLOCKING = """
import muxline, sys, time
this = muxline.This.init()
def on_stop():
    print('stopping')
    {on_stop}
this.handle_stop(on_stop)
this.set_value('phase', 'warm')
this.set_running()
{main}
"""
ASYNC = """
import asyncio, muxline.aio
async def main():
    async with await muxline.aio.This.init() as this:
        async def on_stop():
            print('stopping')
            await this.set_result('done')
        await this.handle_stop(on_stop)
        await this.set_value('phase', 'warm')
        await this.set_running()
        await this.wait_for_stop()
asyncio.run(main())
"""
LOOP = "while not this.is_stopping(): time.sleep(0.01)"
LEAVE_RESULT = "time.sleep(0.1); this.set_result('done')"


@pytest.fixture
def hub_with(start, join):
    def hub_with(**scripts):
        apps = [
            {"name": name, "command": [sys.executable, "-c", code], "startingTimeMs": "inf"}
            for name, code in scripts.items()
        ]
        hub = start(apps=apps)
        return hub, join(hub.url, rejoin=False, resume=False)

    return hub_with


@pytest.mark.parametrize("by_signal", [False, True])
@pytest.mark.parametrize(
    "code",
    [
        BLOCKING.format(on_stop=LEAVE_RESULT, main=LOOP),
        BLOCKING.format(on_stop=LEAVE_RESULT, main="time.sleep(1000)"),
        BLOCKING.format(on_stop=f"{LEAVE_RESULT}; this.close()", main="this.peer.wait_closed()"),
        BLOCKING.format(
            on_stop="sys.exit(0)", main="try: time.sleep(1000)\nfinally: this.set_result('done')"
        ),
        ASYNC,
    ],
    ids=["loop", "asleep", "closing", "finally", "asyncio"],
)
def test_an_app_runs_its_stop_handler_and_leaves_a_result(hub_with, code, by_signal):
    _, peer = hub_with(App=code)
    app = peer.apps.start("app")
    assert (app.wait_for("RUNNING"), app.wait_for_value("phase")) == ("RUNNING", "warm")
    assert [each.id for each in peer.apps.running()] == [peer.apps.connect_all()[0].id] == [app.id]
    os.kill(app.pid, signal.SIGTERM) if by_signal else app.stop()
    assert b"".join(piece.bytes for piece in app.output()) == b"stopping\n"
    assert (app.get_string_result(), app.get_exit_code()) == ("done", 0)
    assert list(app.states())[2:] == (["SUCCESS"] if by_signal else ["STOPPING", "STOPPED"])


def test_a_stop_handler_that_raises_fails_the_app(hub_with):
    _, peer = hub_with(App=BLOCKING.format(on_stop="1 / 0", main=LOOP))
    app = peer.apps.start("App")
    app.wait_for("RUNNING")
    app.stop()
    assert b"ZeroDivisionError" in b"".join(piece.bytes for piece in app.output())
    assert (app.wait_for(), app.get_exit_code()) == ("FAILURE", 1)


def test_an_app_whose_hub_is_killed_runs_its_stop_handler(hub_with, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    on_stop = f"open({str(pipe)!r}, 'w').write('orphaned')"
    hub, peer = hub_with(App=BLOCKING.format(on_stop=on_stop, main="time.sleep(20)"))
    app = peer.apps.start("App")
    app.wait_for("RUNNING")
    hub.process.kill()
    hub.process.wait()
    assert pipe.read_text() == "orphaned"
    with fails("CONNECTION_LOST"):
        app.wait_for()


def test_an_app_gets_arguments_and_input_and_knows_its_starter(hub_with):
    _, peer = hub_with(
        Parent="import muxline; t = muxline.This.init(); a = t.peer.apps.start('Child', ['a b'])\n"
        "a.write_stdin('input', end=True); t.set_result(a.get_result())",
        Child="import muxline, sys; t = muxline.This.init()\n"
        "t.set_result(' '.join([t.connect_to_starter().name, sys.argv[1], sys.stdin.read()]))",
    )
    assert [each.name for each in peer.apps.list()] == ["Parent", "Child"]
    assert peer.apps.start("Parent").get_string_result() == "Parent a b input"
    with fails("INVALID_ARGUMENT", "list of strings"):
        peer.apps.start("Child", "a b")
    with fails("NOT_FOUND"):
        peer.apps.start("Other")


@pytest.mark.parametrize(
    ("ending", "state", "code"),
    [("pass", "SUCCESS", 0), ("sys.exit(3)", "FAILURE", 3), (None, "KILLED", -9)],
)
def test_a_process_that_was_started_by_hand_attaches(hub, peer, ending, state, code):
    script = (
        "import muxline, sys\n"
        f"with muxline.This.init({hub.url!r}, name='ByHand'):\n"
        f"    print(flush=True); input(); {ending}"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as child:
        child.stdout.readline()
        app = peer.apps.connect("ByHand")
        child.communicate(b"\n") if ending else app.kill()
        assert (app.wait_for(), child.wait()) == (state, code)
        assert code != 3 or app.get_exit_code() == 3


@pytest.mark.parametrize("starter", ["python", "node"])
@pytest.mark.parametrize("in_python", [[], ["Printer", "Greeter", "Camera"], ["Greeter"]], ids=len)
def test_the_story_runs_in_any_mix_of_languages(starter, in_python):
    story = [sys.executable, ROOT / "examples/apps/story.py"]
    if starter == "node":
        story = ["node", ROOT / "dist/examples/apps/story.js"]
    env = {**os.environ, "PYTHON": sys.executable}
    told = subprocess.run([*story, *in_python], env=env, capture_output=True, text=True, check=True)
    assert re.sub(r"\d+ lines", "N lines", told.stdout).splitlines() == [
        "starter sees STOPPED",
        "second sees STOPPED",
        "muxline connect says Printer.1 STOPPED",
        "result: printed N lines",
        f"hello you, says Greeter{' in Python' if in_python else ''}",
        *["one", "two", "three"],
        "camera: SUCCESS",
    ]


def test_an_app_with_a_stop_handler_can_end_its_pool(hub_with):
    main = "import multiprocessing as m\nwith m.get_context('fork').Pool(1) as pool:\n"
    main += "    pool.apply(int); pool.apply_async(time.sleep, [1000]); time.sleep(0.1)"
    _, peer = hub_with(App=BLOCKING.format(on_stop="pass", main=main))
    assert peer.apps.start("App").wait_for(timeout=20) == "SUCCESS"
