"""story.ts with a Python starter. The apps that are named as arguments run in Python too."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import muxline

HERE = Path(__file__).resolve().parent
BUILT = HERE.parents[1] / "dist"
MUXLINE = ["node", str(BUILT / "bin/muxline.cjs")]


def app(name: str, **more: str) -> dict[str, object]:
    command = ["node", str(BUILT / f"examples/apps/{name.lower()}.js")]
    if name in sys.argv[1:]:
        command = [sys.executable, str(HERE / f"{name.lower()}.py")]
    return {"name": name, "command": command, **more}


def tell(url: str, starter: muxline.Peer, second: muxline.Peer) -> None:
    printer = starter.apps.start("Printer")
    printer.wait_for("RUNNING")
    attached = second.apps.connect("Printer")
    connect = [*MUXLINE, "connect", "--no-proxy", "-m", "-e", url, "Printer"]
    pipe = subprocess.PIPE
    with subprocess.Popen(connect, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as command:
        assert command.stdout
        command.stdout.readline()
        attached.stop()
        print("starter sees", printer.wait_for())
        print("second sees", attached.wait_for())
        print("muxline connect says", command.communicate()[1].strip())
    print("result:", printer.get_string_result())

    greeter = starter.apps.start("Greeter")
    print(starter.request("greet", "you", to=greeter, wait=True).text())

    camera = starter.apps.start("Camera")
    for frame in starter.subscribe("frames", from_=camera):
        print(frame.text())
    print("camera:", camera.wait_for())


with tempfile.TemporaryDirectory() as folder:
    config = Path(folder, "hub.json")
    apps = [app("Printer", startingTimeMs="inf"), app("Greeter"), app("Camera")]
    config.write_text(json.dumps({"port": 0, "apps": apps}))
    with subprocess.Popen([*MUXLINE, "serve", config], stdout=subprocess.PIPE, text=True) as hub:
        try:
            assert hub.stdout
            url = next(word for word in hub.stdout.readline().split() if word.startswith("ws://"))
            with muxline.join(url, name="starter") as one, muxline.join(url, name="second") as two:
                tell(url, one, two)
        finally:
            hub.terminate()
