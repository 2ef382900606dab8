"""The state of the link and the leads, and what has happened."""

from rich.text import Text

from sinks.dashboard import look
from sinks.dashboard.readings import RHYTHMS
from sinks.safe_text import printable


class TitleBar(look.BedWidget):
    """The bed, its source, and whether samples are arriving."""

    def content(self) -> Text:
        state = self.state
        left = Text.assemble(
            (printable(f"fwave · {state.bed}  "), "bold"), (printable(state.source), look.MUTED)
        )
        if state.stopped:
            link = Text(" ■ NO DATA ", look.ALARM)
        else:
            link = Text("● LIVE", f"bold {look.HEART}")
        rhythm = RHYTHMS.get(state.metrics.rhythm, "unknown") if state.metrics else None
        right = Text.assemble(
            (f" Rhythm: {rhythm}  " if rhythm else " ", "bold"),
            link,
            "  ",
            look.clock(state.time_s),
        )
        return look.spread(left, right, self.size.width)


class Alerts(look.BedWidget):
    """Why data has stopped, which leads are at fault, and what was lost. Hidden if all is well."""

    def content(self) -> Text:
        state = self.state
        if stopped := state.stopped:
            text = Text(f"■ No data: {printable(stopped)}", look.ALARM)
            text.pad_right(max(self.size.width - text.cell_len, 0))
            lines, faults = [text], []
        else:
            lines = []
            faults = [f"{lead} {fault}" for lead, fault in state.lead_faults.items() if fault]
        losses = [f"{what}: {count:,}" for what, count in state.losses.items()]
        if problems := " · ".join(losses + faults):
            lines.append(Text(f"▲ {printable(problems)}", look.WARNING))
        return Text("\n").join(lines)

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
            Text.assemble((look.clock(event.t) + "  ", look.MUTED), printable(event.text))
            for event in newest
        ]
        title = look.heading("Events", look.TEXT, self.size.width)
        return Text("\n").join((title, *(lines or [Text("none yet", look.MUTED)])))
