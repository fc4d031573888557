"""Driving headless Chromium over its DevTools protocol, through a pipe. It needs no driver and opens no port."""

import base64
import io
import json
import os
import select
import shutil
import subprocess
from contextlib import contextmanager
from itertools import count

from matplotlib.image import imread
from outside import missing

WIDTH, HEIGHT = 1100, 800

_TIMEOUT_S = 120
_FLAGS = [
    *("--headless", "--no-first-run", "--disable-quic", "--disable-sync", "--disable-dev-shm-usage"),
    *("--disable-background-networking", "--disable-component-update"),
    *("--use-angle=swiftshader", "--enable-unsafe-swiftshader"),  # WebGL with no graphics card
]


class Tab:
    """One page. `events` has all that the browser reported of it."""

    def __init__(self, process):
        self.events, self._process, self._numbers, self._unread, self._session = [], process, count(1), b"", {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")
        self.call("Emulation.setDeviceMetricsOverride", width=WIDTH, height=HEIGHT, deviceScaleFactor=1, mobile=False)

    def call(self, method, **params):
        number = next(self._numbers)
        request = {"id": number, "method": method, "params": params} | self._session
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._read()).get("id") != number:
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def open(self, path):
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.reported("Page.loadEventFired"):
            self.events.append(self._read())

    def reported(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def mouse(self, kind, x, y, **settings):
        """Send an event as the hand would, and wait for the frames that answer it."""
        self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, **settings)
        self.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def pixels(self):
        """The window as rows of red, green and blue, from 0 to 1."""
        return imread(io.BytesIO(base64.b64decode(self.call("Page.captureScreenshot")["data"])))[..., :3]

    def _read(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], _TIMEOUT_S)[0], "Chromium does not answer"
            more = os.read(self._process.stdout.fileno(), 1 << 20)
            assert more, "Chromium has ended"
            self._unread += more
        message, self._unread = self._unread.split(b"\0", 1)
        return json.loads(message)


@contextmanager
def chromium(profile):
    """Yield a tab of the browser that TRAJOPT_CHROMIUM names, or of one on the PATH."""
    names = (os.environ.get("TRAJOPT_CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, filter(None, names))), None) or missing("Chromium is not installed")
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []  # without which it does not start
    words = [program, *_FLAGS, *as_root, f"--user-data-dir={profile}", "--remote-debugging-pipe"]
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "sh", *words]  # the pipe is descriptors 3 and 4
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Tab(process)
        finally:
            process.terminate()
