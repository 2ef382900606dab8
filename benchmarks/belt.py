"""What a belt that is a stream of its own costs: in the lag, and in CPU time.

`fwave replay` sends a known modulation in real time. One monitor takes the belt and one does not.
The lag is compared with that of the same ECG with the true belt as one of its channels.
It uses LSL, so run it where loopback is the only network.
"""

import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import fwave
from benchmarks.harness import Signals, analyse, percent, print_table
from benchmarks.processes import FWAVE, HOST, cpu_s, mosquitto, running
from replay_tools.simulator import Patient, write_recording

PATIENT = Patient(resp_channel=True, resp_rate_hz=0.125, modulation_hz=0.4, modulation_lag_deg=40)
SETTLE_S, MEASURE_S = 40, 100


def errors(original: Path, recorded: Path) -> tuple[str, str, str]:
    """The belt's delay, and the lag with it and with the true belt."""
    whole, live = fwave.read(original), fwave.read(recorded)
    start = int(np.abs(whole.samples[:, :-1] - live.samples[0, :-1]).sum(axis=1).argmin())
    true = whole.samples[start : start + len(live.samples)]
    shifts, belt = np.arange(-150, 151), live.samples[:, -1]
    misfits = [np.nanmean((np.roll(true[:, -1], shift) - belt)[150:-150] ** 2) for shift in shifts]
    lags = (
        analyse(Signals("", live.fs, live.info.channels, samples)).summary.modulation_lag_deg
        for samples in (live.samples, true)
    )
    return (
        f"{1000 * shifts[np.argmin(misfits)] / live.fs:+.0f} ms",
        f"{next(lags)}°",
        f"{next(lags)}°",
    )


def main() -> None:
    """Print a row for each way of sending."""
    with TemporaryDirectory() as folder, mosquitto() as port:
        root, broker = Path(folder), f"mqtt://{HOST}:{port}"
        original = write_recording(root / "patient.hea", PATIENT, 2 * (SETTLE_S + MEASURE_S))
        routes = {
            "LSL": ("lsl:bed", "lsl:bed"),
            "MQTT": (f"{broker}/bed/ecg", f"{broker}/bed/resp"),
        }
        with ExitStack() as stack:
            pids = {}
            for name, (ecg, belt) in routes.items():
                stack.enter_context(
                    running([*FWAVE, "replay", original, "--to", ecg, "--resp-to", belt])
                )
                for resp, out in ((belt, name), ("none", f"{name}-alone")):
                    command = [*FWAVE, "monitor", ecg, "--resp", resp, "--out", root / out]
                    pids[out] = stack.enter_context(running(command))
            time.sleep(SETTLE_S)
            before_s = {out: cpu_s(pid) for out, pid in pids.items()}
            time.sleep(MEASURE_S)
            share = {out: (cpu_s(pid) - before_s[out]) / MEASURE_S for out, pid in pids.items()}
        print_table(
            ("Route", "Belt's delay", "Lag", "With the true belt", "Core, no belt", "With belt"),
            (
                (
                    name,
                    *errors(original, root / name / "recording.xdf"),
                    percent(share[f"{name}-alone"], 2),
                    percent(share[name], 2),
                )
                for name in routes
            ),
        )


if __name__ == "__main__":
    main()
