"""The phase with its countdown, and the pacer as the operator and the patient see it."""

from rich.text import Text

from sinks.bed_state.outlook import outlook
from sinks.bed_state.pacer import Guide
from sinks.dashboard import letters, look
from sinks.dashboard.canvas import Canvas, Row
from sinks.formatting import printable

_FROM_LEFT, _FROM_BELOW = " ▏▎▍▌▋▊▉", " ▁▂▃▄▅▆▇"
_TRACK = "#1c2530"
_OUTLOOKS = {True: ("✓ ", look.HEART), False: ("▲ ", look.WARNING), None: ("", look.TEXT)}


def _word(guide: Guide) -> tuple[str, str]:
    return ("IN", look.BREATH) if guide.inhaling else ("OUT", look.ATRIA)


class PhaseLine(look.BedWidget):
    """The phase, its countdown, and what the operator should know or do."""

    def content(self) -> Text:
        state, phase, upcoming = self.state, self.state.position.phase, self.state.position.upcoming
        phases = state.protocol.phases if state.protocol else ()
        if phase:
            count = f"{phases.index(phase) + 1}/{len(phases)} " if phase in phases else ""
            left = f"{count}{phase.name}"
            timer = f"  {state.phase_time}"
        elif state.played_out:
            left, timer = "End of the file", ""
        elif state.protocol:
            left = state.protocol.name
            timer = "" if upcoming else "  finished"
        else:
            left, timer = "No phase", ""
        right, width = self._advice(), self.size.width
        right.truncate(width * 3 // 5, overflow="ellipsis")
        name = Text(printable(left), "bold")
        name.truncate(max(width - right.cell_len - len(timer) - 2, 1), overflow="ellipsis")
        return look.spread(name.append(timer), right, width)

    def _advice(self) -> Text:
        state, phase, upcoming = self.state, self.state.position.phase, self.state.position.upcoming
        if phase and phase.pacer_hz:
            follows = state.metrics.follows_pacer if state.metrics else None
            if follows is None:
                return Text(f"Following? {printable(state.reason('follows_pacer'))}", look.MUTED)
            if follows:
                return Text("✓ Following the pacer", f"bold {look.HEART}")
            return Text("▲ NOT following the pacer", f"bold {look.WARNING}")
        name = printable(upcoming.name) if upcoming else ""
        if state.position.ends_by_itself:
            return Text(f"next: {name}" if name else "last phase", look.MUTED)
        if name or phase:
            action = f"start {name}" if name else "end it"
            return Text(f"Press space to {action}", f"bold {look.BREATH}")
        return Text("" if state.played_out else "q ends the session", look.MUTED)


class OutlookLines(look.BedWidget):
    """Whether the signal is good enough, or the time that a phase still needs. Often hidden."""

    def content(self) -> Text:
        if not (found := outlook(self.state)):
            return Text()
        sign, colour = _OUTLOOKS[found.is_good]
        detail = f"\n{printable(found.detail)}" if found.detail else ""
        return Text.assemble((sign + printable(found.headline), f"bold {colour}"), detail)

    def sync(self) -> None:
        super().sync()
        self.display = bool(self._shown)


class PacerBar(Canvas):
    """IN or OUT, a bar that fills with the breath, and the countdown if there is room."""

    def rows(self, width: int, height: int) -> list[Row]:
        if not (guide := self.state.guide()):
            return [[]] * (height // 2) + [[("Pacer paused: no data".center(width), look.TEXT)]]
        scale = 2 if height >= 5 else 1
        word, colour = _word(guide)
        clock = letters.large(self.state.phase_clock, scale)
        word_width, clock_width = 17 * scale, max(38, len(clock[0]) + 4) * (scale - 1)
        length = max(width - word_width - clock_width, 1)
        full, eighths = divmod(round(guide.fullness * (length * 8 - 1)), 8)
        bar = [
            ("█" * full, f"{colour} on {colour}"),
            (_FROM_LEFT[eighths].ljust(length - full), f"{colour} on {_TRACK}"),
        ]
        return [
            [
                (line.ljust(word_width), colour),
                *bar,
                (digits.rjust(clock_width)[:clock_width], "none"),
            ]
            for line, digits in zip(letters.large(word, scale), clock, strict=True)
        ]


class PatientView(Canvas):
    """The pacer and nothing else: a column that rises with the breath in."""

    def rows(self, width: int, height: int) -> list[Row]:
        if not (guide := self.state.guide()):
            return [[]] * (height // 2) + [[("Breathe normally".center(width), "bold")]]
        word, colour = _word(guide)
        lines = letters.large(word, 4 if height >= 40 else 2 if height >= 20 else 1)
        rows: list[Row] = [[], *([(line.center(width), colour)] for line in lines), []]
        tall, wide = max(height - len(rows) - 1, 1), width // 2
        level = round(guide.fullness * tall * 8)
        margin = (" " * ((width - wide) // 2), "none")
        for floor in reversed(range(0, tall * 8, 8)):
            if level >= floor + 8:
                rows.append([margin, ("█" * wide, f"{colour} on {colour}")])
            else:
                cell = _FROM_BELOW[max(level - floor, 0)]
                rows.append([margin, (cell * wide, f"{colour} on {_TRACK}")])
        return rows
