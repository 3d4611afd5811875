"""Headless Chromium, with a real mouse, keyboard and fingers."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe --window-size=1100,1000"
)


class Browser:
    """Just enough of the DevTools protocol, over the process's own pipes."""

    def __init__(self, process):
        self.process, self.session, self.events = process, {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")

    def receive(self):
        message = bytearray()
        while (byte := self.process.stdout.read(1)) != b"\0":
            assert byte, "Chromium has stopped"
            message += byte
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        request = {"id": 1, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        self.process.stdin.flush()
        while "id" not in (reply := self.receive()):
            pass
        return reply["result"]

    def open(self, path):
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self.receive()
        self.settle()

    def settle(self):
        self.run("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def run(self, code):
        reply = self.call(
            "Runtime.evaluate", expression=code, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def text(self, selector):
        return self.run(f"[...document.querySelectorAll({selector!r})].map((x) => x.innerText)")

    def middle(self, selector):
        return self.run(
            f"{{const item = document.querySelector({selector!r});"
            "item.scrollIntoView({block: 'center'}); const box = item.getBoundingClientRect();"
            "[box.x + box.width / 2, box.y + box.height / 2]}"
        )

    def mouse(self, kind, place, **options):
        self.call("Input.dispatchMouseEvent", type=kind, x=place[0], y=place[1], **options)

    def click(self, where):
        place = self.middle(where) if isinstance(where, str) else where
        for kind in ("mousePressed", "mouseReleased"):
            self.mouse(kind, place, button="left", clickCount=1)
        self.settle()

    def touch(self, *steps):
        """Each step has a place for each finger."""
        for k, places in enumerate([*steps, []]):
            kind = "touchEnd" if not places else "touchMove" if k else "touchStart"
            points = [{"x": x, "y": y, "id": n} for n, (x, y) in enumerate(places)]
            self.call("Input.dispatchTouchEvent", type=kind, touchPoints=points)
            self.settle()

    def press(self, key, within=None):
        if within:
            self.run(f"document.querySelector({within!r}).focus()")
        code = {"Tab": 9, "Enter": 13, "Escape": 27, "End": 35, "ArrowRight": 39, "ArrowDown": 40}
        text = {"text": "\r"} if key == "Enter" else {}
        for kind in ("keyDown", "keyUp"):
            event = {"key": key, "windowsVirtualKeyCode": code.get(key, 0), **text}
            self.call("Input.dispatchKeyEvent", type=kind, **event)
        self.settle()

    def type(self, selector, text):
        self.run(f"document.querySelector({selector!r}).select()")
        self.run(f"document.querySelector({selector!r}).focus()")
        self.call("Input.insertText", text=text)
        self.settle()


@contextmanager
def started(profile):
    if CHROMIUM is None or os.name != "posix":
        pytest.skip("needs chromium on the PATH")
    flags = [*FLAGS.split(), f"--user-data-dir={profile}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", CHROMIUM, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()
