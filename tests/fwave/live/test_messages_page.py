"""The subscriber of docs/messages.md, run as it is printed."""

import json
import re
import subprocess
import sys
import threading
from pathlib import Path

PAGE = Path(__file__).parents[3] / "docs" / "messages.md"
STOPPED = "bed1 offline (the monitor has stopped)"


def test_the_subscriber_shows_numbers_reasons_and_the_status(own_mosquitto, start, recording):
    def monitor(*options):
        target = f"mqtt://127.0.0.1:{own_mosquitto.port}"
        process = start("monitor", recording, "--publish", target, "--speed", 1000, *options)
        output, errors = process.communicate()
        assert process.returncode == 0, errors
        return [json.loads(line) for line in output.splitlines()]

    (code,) = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    command = [sys.executable, "-W", "error", "-c", code, "127.0.0.1", str(own_mosquitto.port)]
    monitor("--duration", 1)  # leaves a retained status, which shows that it has subscribed
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as subscriber:
        watchdog = threading.Timer(120, subscriber.kill)
        watchdog.start()
        try:
            lines = (line.rstrip() for line in subscriber.stdout)
            assert next(lines) == STOPPED
            first, *_, last = sent = monitor()
            shown = list(iter(lines.__next__, STOPPED))
            assert subscriber.poll() is None
        finally:
            watchdog.cancel()
            subscriber.kill()

    assert "bed1 online" in shown
    seconds = [line for line in shown if line.startswith("bed1 t=")]
    assert len(seconds) == len(sent) == 100
    why = first["withheld"]
    assert seconds[0] == (
        f"bed1 t=1 afr_hz withheld ({why['afr_hz']}), "
        f"modulation_hz withheld ({why['modulation_hz']})"
    )
    assert seconds[-1] == (
        f"bed1 t=100 afr_hz {last['afr_hz']:.2f}, modulation_hz {last['modulation_hz']:.2f}"
    )
