"""The numbers, and the reason for each one withheld."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from rich.text import Text
from textual.renderables.digits import Digits

from dsp import Metrics
from sinks import formatting
from sinks.bed_state.state import BedState
from sinks.dashboard import letters, look
from sinks.formatting import clock, modulation, printable, rhythm_with_rate

BLOCK_DIGITS_FROM = 154  # columns of the screen, so that the four numbers change together
RESPIRATION_SOURCES = {"ecg": "from ECG", "sensor": "sensor"}


@dataclass(frozen=True)
class Reading:
    """How one field of the metrics is shown. `aside` says more beside a headline's number."""

    field: str
    label: str
    unit: str = ""
    colour: str = look.TEXT
    aside: Callable[[float, Metrics], str] = lambda value, metrics: ""

    def text(self, state: BedState) -> str | None:
        """The value without its unit, or None if it is withheld."""
        if state.metrics and self.field == "rhythm":
            return None if state.metrics.rhythm == "unknown" else rhythm_with_rate(state.metrics)
        return formatting.reading(state.metrics, self.field)


def _per_minute(hz: float, metrics: Metrics) -> str:
    return f"{hz * 60:.0f}/min"


def _breaths(hz: float, metrics: Metrics) -> str:
    return f"{hz:.2f} Hz\n{RESPIRATION_SOURCES.get(metrics.resp_source or '', '')}"


def _interval(hz: float, metrics: Metrics) -> str:
    found = modulation(metrics)
    return found.limits.replace(" ", "\n", 1) if found else ""


HEADLINES = (
    Reading("heart_rate_bpm", "Heart rate", "bpm", look.HEART),
    Reading("afr_hz", "Fibrillatory rate", "Hz", look.ATRIA, _per_minute),
    Reading("resp_rate_hz", "Breathing rate", "/min", look.BREATH, _breaths),
    Reading("modulation_hz", "Modulation so far", "Hz", look.MODULATION, _interval),
)
DETAILS = (
    Reading("rhythm", "Rhythm"),
    Reading("fwave_amplitude_uv", "f-waves", "µV"),
    Reading("quality", "Quality S"),
    Reading("osp_hz", "OSP", "Hz"),
    Reading("bandpass_hz", "Band-pass", "Hz"),
    Reading("spectral_ratio", "Spectral ratio"),
)


class Headline(look.BedWidget):
    """One large number, or in its place the reason why there is none."""

    def __init__(self, state: BedState, reading: Reading) -> None:
        super().__init__(state, id=reading.field)
        self._reading = reading

    def content(self) -> Text:
        reading, metrics, width = self._reading, self.state.metrics, self.size.width
        value = reading.text(self.state)
        if value is None or metrics is None:
            reason = printable(self.state.reason(reading.field))
            title = look.heading(reading.label, look.MUTED, width)
            return Text.assemble(title, "\n", (reason, look.TEXT))
        asides = reading.aside(getattr(metrics, reading.field), metrics).split("\n")
        rows = self._large(value)
        beside = [reading.unit, *asides, "", "", ""][: len(rows)]
        lines = [look.heading(reading.label, reading.colour, width)]
        for digits, words in zip(rows, beside, strict=True):
            fitting = words if len(digits) + 1 + len(words) <= width else ""
            lines.append(
                Text.assemble((digits, f"bold {reading.colour}"), " ", (fitting, look.MUTED))
            )
        return Text("\n").join(lines)

    def _large(self, value: str) -> list[str]:
        if self.size.height > 5 and self.screen.size.width >= BLOCK_DIGITS_FROM:
            return list(letters.large(value, 2))
        console = self.app.console
        lines = console.render_lines(Digits(value), console.options.update_width(80), pad=False)
        rows = ["".join(segment.text for segment in line).rstrip() for line in lines[:3]]
        return [row.ljust(max(map(len, rows))) for row in rows]


class Details(look.BedWidget):
    """The smaller numbers. Those withheld for one reason share it."""

    def content(self) -> Text:
        width = self.size.width
        lines = [look.heading("Measures", look.TEXT, width)]
        if self.state.metrics is None:
            return Text.assemble(lines[0], "\n", (self.state.reason("rhythm"), look.MUTED))
        withheld: dict[str, list[str]] = defaultdict(list)
        for reading in DETAILS:
            if (value := reading.text(self.state)) is None:
                withheld[self.state.reason(reading.field)].append(reading.label)
            else:
                shown = Text(f"{value} {reading.unit}".rstrip(), "bold")
                lines.append(look.spread(Text(reading.label), shown, width))
        for reason, labels in withheld.items():
            lines.append(Text.assemble((", ".join(labels) + ": ", look.MUTED), printable(reason)))
        return Text("\n").join(lines)


class Summary(look.BedWidget):
    """The measures, the leads and the latest event in one line, where there is no room for more."""

    def content(self) -> Text:
        state, parts = self.state, []
        for reading in DETAILS[1:3]:
            if (value := reading.text(state)) is not None:
                parts.append(f"{reading.label} {value} {reading.unit}".rstrip())
        if state.metrics:
            good = sum(fault is None for fault in state.lead_faults.values())
            parts.append(f"leads {good}/{len(state.lead_faults)}")
        line = Text(" · ".join(parts))
        if state.events:
            event = state.events[-1]
            latest = Text(f"{clock(event.t, hours=True)} {printable(event.text)}", look.MUTED)
            latest.truncate(max(self.size.width - line.cell_len - 2, 1), overflow="ellipsis")
            return look.spread(line, latest, self.size.width)
        return line
