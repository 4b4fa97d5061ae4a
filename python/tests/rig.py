"""Real servers, and a link to them that can be cut."""

import contextlib
import json
import socket
import subprocess
import threading
from pathlib import Path

import pytest

import muxline

ROOT = Path(__file__).parents[2]
MiB = 2**20


class Server:
    def __init__(self, **options):
        script, settings = ROOT / "python/tests/node_side.mjs", {"port": 0, **options}
        command = ["node", script, json.dumps(settings, default=str)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        said = json.loads(self.process.stdout.readline())
        self.port, self.ca, self.cert = said["port"], said.get("ca"), said.get("cert")
        self.url = f"{'wss' if self.ca else 'ws'}://127.0.0.1:{self.port}"

    def stop(self):
        if not self.process.stdin.closed:
            self.process.communicate(timeout=20)


class Link:
    """A TCP relay. As a proxy, it first answers a CONNECT."""

    def __init__(self, port, proxy=False):
        self.target, self.proxy = port, proxy
        self.requests = []
        # After this many bytes, a connection is cut.
        self.cut_after = None
        self.down = self.silent = False
        self.cuts = self.carried = 0
        self._sockets = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"ws://127.0.0.1:{self.port}"
        self._threads = [threading.Thread(target=self._accept, daemon=True)]
        self._threads[0].start()

    def cut(self):
        self.cuts += 1
        for each in list(self._sockets):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def stop(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._threads[0].join()
        self.cut()
        for each in self._threads:
            each.join()
        for each in [self._listener, *self._sockets]:
            each.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                if self.down:
                    near.close()
                    continue
                if self.proxy:
                    self.requests.append(near.recv(4096).decode())
                    near.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
                far = socket.create_connection(("127.0.0.1", self.target))
                self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._threads.append(
                        threading.Thread(target=self._carry, args=ends, daemon=True)
                    )
                    self._threads[-1].start()

    def _carry(self, source, target):
        count, dead = 0, False
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                count += len(data)
                self.carried += len(data)
                if self.cut_after and count > self.cut_after:
                    target.sendall(data[: len(data) // 2])
                    return self.cut()
                # TCP leaves no gap, so nothing follows bytes that were swallowed.
                dead |= self.silent
                if not dead:
                    target.sendall(data)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_WR)


@contextlib.contextmanager
def fails(code, match=None):
    with pytest.raises(muxline.MuxlineError, match=match) as caught:
        yield
    assert caught.value.code == code, caught.value
