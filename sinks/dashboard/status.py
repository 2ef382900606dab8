"""Whose signal this is and where it is kept, what is wrong with it, and what has happened."""

from rich.cells import cell_len
from rich.text import Text

from sinks.bed_state import cautions
from sinks.bed_state.state import BedState
from sinks.dashboard import look
from sinks.formatting import clock, printable, rhythm_with_rate
from streamer.version import RELEASE

SOFTWARE = f"fwave {RELEASE}"
_LEAST_NAME = 8


class TitleBar(look.BedWidget):
    """The bed, the patient, and whether samples are arriving."""

    def content(self) -> Text:
        state, width = self.state, self.size.width
        rhythm = rhythm_with_rate(state.metrics) if state.metrics else None
        if rhythm and state.known_af:
            rhythm += " (known AF)" if rhythm == "AF" else " (overruled)"
        right = Text.assemble(
            (f" Rhythm: {rhythm}  " if rhythm else " ", "bold"),
            _link(state),
            "  ",
            clock(state.time_s, hours=True),
        )
        room = width - right.cell_len - 1
        patient = Text("  no patient id", look.MUTED)
        if state.patient:
            name = _ending(state.patient, room - _LEAST_NAME - len("  Patient "))
            patient = Text.assemble("  Patient ", (name, "bold"))
        bed = Text(printable(f"fwave · {state.bed}"), "bold")
        bed.truncate(max(room - patient.cell_len, _LEAST_NAME), overflow="ellipsis")
        return look.spread(Text.assemble(bed, patient), right, width)


class RecordingBar(look.BedWidget):
    """Whether and where the signal is recorded, then its source and fwave's version."""

    def content(self) -> Text:
        state, width = self.state, self.size.width
        origin = state.info.origin if state.info else None
        source = origin.name if origin and origin.name else state.source
        if (
            origin
            and origin.id
            and origin.id != source
            and cell_len(source + origin.id) < width / 4
        ):
            source += f" ({origin.id})"
        software = f" · {SOFTWARE}"
        left = _recording(state, width - len(software) - min(cell_len(source), width // 4) - 2)
        source = _ending(source, width - left.cell_len - len(software) - 2)
        return look.spread(left, Text(source + software, look.MUTED), width)


def _link(state: BedState) -> Text:
    if state.played_out:
        return Text("■ REPLAY ENDED", f"bold {look.ATRIA}")
    if state.stopped:
        return Text(" ■ NO DATA ", look.ALARM)
    if state.replay:
        return Text("▶ REPLAY", f"bold {look.ATRIA}")
    return Text("● LIVE", f"bold {look.HEART}")


def _recording(state: BedState, width: int) -> Text:
    recording = state.recording
    if recording and recording.failing:
        label, folder, size = Text(" ■ NOT RECORDING ", look.ALARM), recording.folder, ""
    elif recording:
        label = Text("■ Saved" if state.ended else "● REC", f"bold {look.HEART}")
        folder, size = recording.folder, f"  {_size(recording.size_bytes)}"
    elif state.out and state.out_is_used:
        label, folder, size = Text("▲ Another session is in", f"bold {look.WARNING}"), state.out, ""
    elif state.out:
        label, folder, size = Text("○ Will record to", "bold"), state.out, ""
    else:
        return Text("○ NOT RECORDING", f"bold {look.WARNING}")
    return Text.assemble(
        label, " ", _ending(str(folder), width - label.cell_len - len(size) - 1), size
    )


def _size(size_bytes: int) -> str:
    if size_bytes < 1e6:
        return f"{size_bytes / 1e3:.0f} kB"
    return f"{size_bytes / 1e6:.1f} MB" if size_bytes < 1e9 else f"{size_bytes / 1e9:.2f} GB"


def _ending(text: str, width: int) -> str:
    """Cut from the front, since ids and paths differ at their ends."""
    text = printable(text)
    if cell_len(text) <= width:
        return text
    text = text[-max(width, 1) :]
    while text and cell_len(text) >= width:
        text = text[1:]
    return f"…{text}"


class Alerts(look.BedWidget):
    """Whatever is wrong with the data, the disk or the signal. Hidden if all is well."""

    def content(self) -> Text:
        return Text("\n").join(map(self._line, cautions.alerts(self.state)))

    def _line(self, alert: cautions.Alert) -> Text:
        text = Text(look.SIGNS[alert.level] + printable(alert.text), look.LEVELS[alert.level])
        if alert.level == "alarm":
            text.pad_right(max(self.size.width - text.cell_len, 0))
        return text

    def sync(self) -> None:
        super().sync()
        self.display = bool(self._shown)


class Leads(look.BedWidget):
    """Each lead, with a tick or its fault."""

    def content(self) -> Text:
        state = self.state
        rate = f"{state.info.fs:g} Hz" if state.info else ""
        title = look.heading("Leads", look.TEXT, self.size.width, rate)
        if state.metrics is None:
            return Text.assemble(title, "\n", (state.reason("lead"), look.MUTED))
        cells = [
            Text(printable(f"▲ {lead} {fault}"), look.WARNING)
            if fault
            else Text.assemble(("✓ ", look.HEART), printable(lead))
            for lead, fault in state.lead_faults.items()
        ]
        widest = max((cell.cell_len for cell in cells), default=0) + 1
        across = max(self.size.width // widest, 2)
        for cell in cells:
            cell.truncate(max(self.size.width // across, 1), overflow="ellipsis", pad=True)
        rows = (Text().join(cells[i : i + across]) for i in range(0, len(cells), across))
        return Text("\n").join((title, *rows))


class Events(look.BedWidget):
    """The latest events, newest first."""

    def content(self) -> Text:
        newest = list(reversed(self.state.events))[: self.size.height]
        lines = [
            Text.assemble((clock(event.t, hours=True) + "  ", look.MUTED), printable(event.text))
            for event in newest
        ]
        title = look.heading("Events", look.TEXT, self.size.width)
        return Text("\n").join((title, *(lines or [Text("none yet", look.MUTED)])))
