"""Headless Chromium, driven through its DevTools pipe. It looks up no host."""

import json
import os
import select
import shutil
import subprocess
import time

FLAGS = [
    *["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"],
    *["--disable-background-networking", "--disable-component-update", "--mute-audio"],
    *[
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--remote-debugging-pipe",
        "--window-size=1280,1000",
    ],
]
PATIENCE = 90  # Seconds.


def find_chromium():
    names = ("chromium", "chromium-browser", "google-chrome") if os.name == "posix" else ()
    return next(filter(None, map(shutil.which, names)), None)


class Browser:
    """One tab. `events` collects what the page reported since it was opened."""

    def __init__(self, profile):
        flags = [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        pipes = 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1'  # It talks on 3 and 4.
        command = ["sh", "-c", pipes, "sh", find_chromium(), *flags, "about:blank"]
        self.process = subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.unread = b""
        self.calls = 0
        self.events = []
        self.session = {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Runtime", "Network", "Log"):
            self.call(f"{domain}.enable")

    def close(self):
        self.process.terminate()
        self.process.communicate(timeout=PATIENCE)

    def call(self, method, **params):
        self.calls += 1
        request = {"id": self.calls, "method": method, "params": params} | self.session
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while True:
            while b"\0" not in self.unread:
                assert select.select([self.process.stdout], [], [], PATIENCE)[0], "no answer"
                data = self.process.stdout.read(1 << 20)
                assert data, "Chromium has ended"
                self.unread += data
            text, _, self.unread = self.unread.partition(b"\0")
            message = json.loads(text)
            if message.get("id") == self.calls:
                assert "error" not in message, message
                return message["result"]
            self.events.append(message)

    def value(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def each(self, selector, expression):
        """Evaluate an expression of `e` for each element that matches."""
        return self.value(f"[...document.querySelectorAll({selector!r})].map(e => {expression})")

    def wait_for(self, expression):
        deadline = time.monotonic() + PATIENCE
        while not self.value(expression):
            assert time.monotonic() < deadline, expression
            time.sleep(0.05)

    def open(self, path):
        self.events.clear()
        self.call("Page.navigate", url=path.absolute().as_uri())
        self.wait_for("document.readyState == 'complete' && location.protocol == 'file:'")

    def click(self, selector, number=0, across=0.5):
        """Click with the mouse, at a share of an element's width."""
        box = self.each(selector, "e.getBoundingClientRect().toJSON()")[number]
        point = {"x": box["x"] + across * box["width"], "y": box["y"] + box["height"] / 2}
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **point)

    def press(self, key):
        for kind in ("keyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", type=kind, key=key)
