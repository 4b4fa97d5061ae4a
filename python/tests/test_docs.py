import re
import subprocess
import sys

import pytest

from rig import ROOT

PAGES = [
    path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
]
SNIPPETS = [code for page in PAGES for code in re.findall(r"(?s)```python\n(.*?)```", page)]


@pytest.mark.parametrize("code", SNIPPETS, ids=range(len(SNIPPETS)))
def test_a_snippet_runs_and_prints_what_its_comments_say(start, join, code, tmp_path, monkeypatch):
    (tmp_path / "scan.nii").write_bytes(b"a scan")
    (tmp_path / "files").mkdir()
    apps = [{"name": "App", "command": [sys.executable, "-c", code], "startingTimeMs": "inf"}]
    hub = (
        start(plain=True)
        if "muxline.connect" in code
        else start(files=tmp_path / "files", apps=apps)
    )
    if "This.init" in code:
        app = join(hub.url).apps.start("App")
        app.wait_for("RUNNING")
        app.stop()
        assert app.get_result() and app.wait_for() == "STOPPED"
        return
    command = [sys.executable, "-c", code.replace("localhost:7000", f"localhost:{hub.port}")]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (ran.stdout.splitlines(), ran.stderr) == (re.findall(r"print\(.*\)  # (.*)", code), "")
