"""Drive headless Chromium through its DevTools pipe, which needs no port and no driver."""

import json
import os
import subprocess
import time
from contextlib import contextmanager
from itertools import count

PATIENCE = 60
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--remote-debugging-pipe",
]


@contextmanager
def start_browser(program, profile):
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    no_names = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    # Chromium wants the pipe on descriptors 3 and 4, where subprocess cannot put it.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *FLAGS, no_names, *as_root]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*command, f"--user-data-dir={profile}", "about:blank"], **pipes) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


class Browser:
    """One tab. `complaints` holds the page's exceptions, and what its security policy blocked."""

    def __init__(self, process):
        self._process, self._ids, self._unread, self._session = process, count(1), b"", {}
        self.complaints = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        self.call("Runtime.enable")
        self.call("Log.enable")

    def call(self, method, **params):
        request = {"id": next(self._ids), "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._receive()).get("id") != request["id"]:
            event = message.get("params", {})
            if "exceptionDetails" in event or event.get("entry", {}).get("source") in ("security", "rendering"):
                self.complaints.append(event)
        assert "error" not in message, message
        return message["result"]

    def open(self, url, width=1280, height=800):
        self.resize(width, height)
        self.call("Page.navigate", url=url)

    def resize(self, width, height):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def each(self, selector, expression):
        """The value of an expression in `e` for each element that matches."""
        return self.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})].map((e) => {expression})")

    def texts(self, selector):
        return self.each(selector, "e.textContent")

    def wait_for(self, selector, text=""):
        """Wait until an element that matches holds the text."""
        deadline = time.monotonic() + PATIENCE
        while not any(text in found for found in self.texts(selector)):
            assert not self.complaints
            assert time.monotonic() < deadline, f"no {text!r} in {selector}: {self.texts(selector)}"
            time.sleep(0.05)

    def _receive(self):
        while b"\0" not in self._unread:
            received = self._process.stdout.read1()
            assert received, "Chromium has exited"
            self._unread += received
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)
