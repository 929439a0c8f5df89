"""Open a page in headless Chromium, offline, and ask what a reader would see.

with browse(path) as page:
    assert "A qubit" in page.text()
    assert page.count("figure svg") == 3
    page.assert_sound()
    page.screenshot(folder / "page.png")
"""

import base64
import json
import os
import select
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

NAMES = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = (
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-extensions",
    "--disable-sync",
    "--no-first-run",
)
PATIENCE = 180


class Tab:
    """One tab, driven by the DevTools protocol over a pipe, so that no port is opened."""

    def __init__(self, process, url, width):
        self._process, self._url, self._width = process, url, width
        self._buffer, self._events, self._calls, self._session = b"", [], 0, {}
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self._call(f"{domain}.enable")
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self._call("Emulation.setDeviceMetricsOverride", **size)
        self._call("Page.navigate", url=url)
        while not self._seen("Page.loadEventFired"):
            self._events.append(self._receive())

    def evaluate(self, expression):
        """The value of a JavaScript expression."""
        answer = self._call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def text(self):
        """The visible text."""
        return self.evaluate("document.body.innerText")

    def texts(self, selector):
        """The text of each element that matches a CSS selector."""
        found = f"document.querySelectorAll({json.dumps(selector)})"
        return self.evaluate(f"Array.from({found}, element => element.textContent)")

    def count(self, selector):
        return len(self.texts(selector))

    def assert_sound(self):
        """No script, no request, no console message, no sideways scrolling, no empty figure."""
        assert self.count("script, iframe, object, [onerror], [onload]") == 0
        urls = {event["request"]["url"] for event in self._seen("Network.requestWillBeSent")}
        assert {url for url in urls if not url.startswith("data:")} == {self._url}
        assert self._seen("Log.entryAdded") + self._seen("Runtime.exceptionThrown") == []
        assert self.evaluate("document.documentElement.scrollWidth") <= self._width
        boxes = "Array.from(document.querySelectorAll('svg'), s => s.getBoundingClientRect())"
        assert self.evaluate(f"{boxes}.every(box => box.width > 50 && box.height > 20)")

    def screenshot(self, path, top=0, height=None):
        """Save the whole page, or `height` pixels of it from `top`, as PNG."""
        height = height or self.evaluate("document.documentElement.scrollHeight") - top
        clip = {"x": 0, "y": top, "width": self._width, "height": height, "scale": 1}
        shot = self._call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
        Path(path).write_bytes(base64.b64decode(shot["data"]))

    def _seen(self, method):
        return [event["params"] for event in self._events if event.get("method") == method]

    def _call(self, method, **params):
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._receive()).get("id") != self._calls:
            self._events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _receive(self):
        while b"\0" not in self._buffer:
            assert select.select([self._process.stdout], [], [], PATIENCE)[0], "Chromium hangs"
            chunk = self._process.stdout.read(1 << 20)
            assert chunk, "Chromium ended"
            self._buffer += chunk
        message, self._buffer = self._buffer.split(b"\0", 1)
        return json.loads(message)


@contextmanager
def browse(path, width=1000):
    """A `Tab` showing the file. Skips the test where there is no Chromium."""
    chromium = next(filter(None, map(shutil.which, NAMES)), None)
    if chromium is None or os.name != "posix":
        pytest.skip("needs Chromium on a POSIX system")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = ["--headless", "--disable-gpu", "--hide-scrollbars", "--remote-debugging-pipe"]
        flags += [f"--user-data-dir={profile}", *OFFLINE]
        if os.geteuid() == 0:  # Chromium refuses to start as root with its sandbox on
            flags.append("--no-sandbox")
        # The protocol runs on descriptors 3 and 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", chromium]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        with subprocess.Popen([*command, *flags, "about:blank"], **pipes) as process:
            try:
                yield Tab(process, Path(path).resolve().as_uri(), width)
            finally:
                process.stdin.close()  # which ends the browser
                try:
                    process.wait(20)
                except subprocess.TimeoutExpired:
                    process.kill()
