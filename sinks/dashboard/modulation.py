"""The modulation of each phase as a bar, all on one scale."""

from rich.text import Text

from dsp import Metrics, PhaseSummary
from sinks import formatting
from sinks.dashboard import look

_SCALES_HZ = (0.1, 0.2, 0.3, 0.5, 1.0, 2.0)
_WIDE = 130
_WORDS_WIDTH, _RATES_WIDTH = 50, 48
_VERDICT_STYLES = {"provisional": look.MUTED, "detected": f"bold {look.MODULATION}"}

Result = Metrics | PhaseSummary


class ModulationBars(look.BedWidget):
    """Finished phases with their verdicts, then the running one, which has none yet."""

    def content(self) -> Text:
        state, width = self.state, self.size.width
        wide, phase = width >= _WIDE, state.position.phase
        results: list[tuple[str, Result | None]] = [
            (done.name, done) for done in state.finished if done.compared or done.abandoned
        ]
        if phase or state.position.upcoming or not results:
            results.append((phase.name if phase else "now", state.metrics))
        hidden = max(len(results) - (6 if wide else 3), 0)
        results = results[hidden:]
        highest = max((r.modulation_high_hz or 0 for _, r in results if r), default=0)
        top_hz = next((scale for scale in _SCALES_HZ if highest <= scale), highest)
        name_width = 24 if wide else 12
        words_width = _WORDS_WIDTH + max(len(_cut_short(r) + _doubt(r)) for _, r in results)
        bar_width = max(width - name_width - words_width - wide * _RATES_WIDTH, 8)

        title = Text("Modulation".ljust(name_width), f"bold {look.MODULATION}")
        scale = "0" + f" {top_hz:g} Hz".rjust(bar_width - 1, "·")
        key = f"● estimate ━ {formatting.INTERVAL} │ floor" + f" +{hidden} earlier" * bool(hidden)
        lines = [Text.assemble(title, (f"{scale}   {key}" if highest else "", look.MUTED))]
        for name, result in results:
            line = Text.assemble((formatting.printable(name), "bold"))
            line.truncate(name_width - 1, overflow="ellipsis", pad=True)
            line.append(" ")
            if isinstance(result, PhaseSummary) and result.abandoned:
                line.append("abandoned, and not compared", look.MUTED)
                lines.append(line)
                continue
            if result and (found := formatting.modulation(result)):
                line += _bar(result, top_hz, bar_width) + _words(result, found)
            elif isinstance(result, PhaseSummary):
                line.append(_cut_short(result), look.WARNING)
                line.append(formatting.printable(formatting.not_measured(result, "modulation_hz")))
            else:
                line.append(formatting.printable(state.reason("modulation_hz")), look.MUTED)
            if wide and isinstance(result, PhaseSummary):
                line.truncate(width - _RATES_WIDTH, overflow="ellipsis", pad=True)
                line.append(_rates(result), look.MUTED)
            lines.append(line)
        for line in lines:
            line.truncate(max(width, 1), overflow="ellipsis")
        return Text("\n").join(lines)


def _bar(result: Result, top_hz: float, width: int) -> Text:
    def cell(hz: float | None) -> int:
        return min(round((hz or 0) / top_hz * (width - 1)), width - 1)

    low, high = cell(result.modulation_low_hz), cell(result.modulation_high_hz)
    floor, bar = cell(result.modulation_floor_hz), Text()
    for x in range(width):
        if x == cell(result.modulation_hz):
            bar.append("●", f"bold {look.TEXT}")
        elif x == floor:
            bar.append("╋" if low <= x <= high else "│", look.TEXT)
        elif low <= x <= high:
            bar.append("━", look.MODULATION)
        else:
            bar.append("·", look.RULE)
    return bar


def _cut_short(result: Result | None) -> str:
    return "cut short, " if isinstance(result, PhaseSummary) and result.cut_short else ""


def _doubt(result: Result | None) -> str:
    return " (▲ artefact?)" if result and result.modulation_caution else ""


def _words(result: Result, found: formatting.Estimate) -> Text:
    verdict = formatting.verdict(result)
    numbers = Text(f" {found.narrow} ")
    numbers.stylize("bold", 1, 1 + len(found.size))
    return Text.assemble(
        numbers,
        (_cut_short(result), look.WARNING),
        (verdict, _VERDICT_STYLES.get(verdict, "bold")),
        (_doubt(result), f"bold {look.WARNING}"),
        (f", vs {formatting.reference(result)}", look.MUTED),
    )


def _rates(phase: PhaseSummary) -> str:
    forms = {
        "heart_rate_bpm": "{} bpm",
        "afr_hz": "f-waves {} Hz",
        "resp_rate_hz": "{} breaths/min",
    }
    rates = ((form, formatting.reading(phase, field)) for field, form in forms.items())
    return " " + " · ".join(form.format(rate) for form, rate in rates if rate)
