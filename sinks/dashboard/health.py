"""The state of the link and the leads, and what has happened."""

from rich.text import Text

from sinks.bed_state import cautions
from sinks.dashboard import look
from sinks.formatting import clock, printable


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
