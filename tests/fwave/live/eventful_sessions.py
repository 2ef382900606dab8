"""Take two patients through a protocol on two terminals, with everything going wrong.

Run it in a network namespace of its own, in a folder that holds protocol.toml, anna.hea and bo.hea.
"""

import json
import os
import pty
import subprocess
import sys
import termios
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

FWAVE = [sys.executable, "-m", "fwave"]


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def started(stack, *arguments, **streams):
    process = stack.enter_context(subprocess.Popen([*FWAVE, *arguments], **streams))
    stack.callback(process.kill)
    return process


def amplifier(stack, name):
    return started(stack, "replay", f"{name}.hea", "--to", f"lsl:{name}", "--speed", "8", "--loop")


class Monitor:
    def __init__(self, stack, source, patient):
        self.folder = Path("study", patient)
        self.keyboard, terminal = pty.openpty()
        termios.tcsetwinsize(terminal, (24, 80))
        options = ("--protocol", "protocol.toml", "--out", str(self.folder))
        self.process = started(stack, "monitor", source, *options, stdin=terminal, stdout=terminal)
        os.close(terminal)
        threading.Thread(target=self.watch_the_screen, daemon=True).start()

    def watch_the_screen(self):
        with suppress(OSError):
            while os.read(self.keyboard, 2**16):
                pass

    def read(self, name):
        return path.read_text() if (path := self.folder / name).exists() else ""

    def latest(self):
        lines = self.read("metrics.jsonl").split("\n")[:-1]
        return json.loads(lines[-1]) if lines else {"t": 0, "afr_hz": None}

    def measure_for(self, seconds):
        """Wait for this much more signal, and then for a rate."""
        end_s = self.latest()["t"] + seconds
        until(lambda: (latest := self.latest())["t"] > end_s and latest["afr_hz"])

    def press(self, keys, event):
        os.write(self.keyboard, keys)
        until(lambda: event in self.read("events.csv"))


def main():
    with ExitStack() as stack:
        first_amplifier = amplifier(stack, "anna")
        anna = Monitor(stack, "lsl:", "p-anna")
        anna.measure_for(0)
        amplifier(stack, "bo")
        bo = Monitor(stack, "lsl:bo", "p-bo")
        bo.measure_for(0)
        for each in (anna, bo):
            each.press(b" y", "rest started")

        subprocess.run(["ip", "link", "set", "lo", "down"], check=True)
        until(lambda: all(",link," in each.read("events.csv") for each in (anna, bo)))
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        for each in (anna, bo):
            each.measure_for(30)
            each.press(b" y", "task started")
        bo.press(b"ry", "task started again")

        first_amplifier.kill()
        told = anna.read("events.csv").count(",link,")
        until(lambda: anna.read("events.csv").count(",link,") > told)  # only bo's is in reach now
        amplifier(stack, "anna")
        until(lambda: ",gap," in anna.read("events.csv"))
        for each in (anna, bo):
            each.measure_for(40)
            each.press(b" y", "task ended")
            each.measure_for(3)
            os.write(each.keyboard, b"qy")
            assert each.process.wait(120) == 0


if __name__ == "__main__":
    main()
