"""Fill the template."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import jinja2
import msgspec

from dsp import PhaseSummary, Settings
from sinks import formatting
from sinks.report import breath_cycle, figures, findings, series, svg
from sinks.report.collect import MAX_PHASES, Report
from sinks.run_results import phases_not_run
from streamer.version import SOFTWARE_VERSION

_Column = tuple[str, str, Callable[[float], str]]
_RATES: tuple[_Column, ...] = (
    ("Fibrillatory rate", "afr_hz", formatting.atrial_rate),
    ("f-wave amplitude", "fwave_amplitude_uv", "{:.0f} µV".format),
    ("Quality S", "quality", "{:.2f}".format),
    ("Heart rate", "heart_rate_bpm", "{:.0f}/min".format),
    ("Breathing", "resp_rate_hz", lambda hz: f"{60 * hz:.1f}/min"),
)
_FLUTTER: _Column = ("Flutter rate", "flutter_hz", formatting.atrial_rate)
_PAPERS: tuple[_Column, ...] = (
    ("Band-pass, 2021 (Hz)", "bandpass_hz", "{:.2f}".format),
    ("Projection, 2022 (Hz)", "osp_hz", "{:.2f}".format),
    ("Spectral ratio, 2005", "spectral_ratio", "{:.2f}".format),
    ("Total power (Hz²)", "spectral_total_hz2", "{:.3f}".format),
    ("Low band (Hz²)", "spectral_low_hz2", "{:.3f}".format),
    ("High band (Hz²)", "spectral_high_hz2", "{:.3f}".format),
)


@dataclass(slots=True)
class _Cell:
    text: str
    withheld: bool
    span: int = 1
    note: str = ""


def render(run: Report) -> str:
    """The whole page."""
    phases, settings, defaults = run.phases, run.run.settings, Settings()
    results = [findings.of_phase(phase) for phase in phases]
    differences = findings.of_differences(phases)
    rate_differences = findings.of_rate_differences(phases)
    directions = [breath_cycle.direction(phase, run.run.protocol) for phase in phases]
    chains = [
        (phase, figures.chain(phase, signals, settings.bandpass_width_hz))
        for phase in phases
        if (signals := run.signals.get(int(phase.start_s))) and not figures.has_false_trend(phase)
    ]
    rates = (*_RATES, _FLUTTER) if any(phase.flutter_hz for phase in phases) else _RATES
    clock, in_series = series.Clock.of(run.run.info), series.is_series(phases, run.run.protocol)
    return _template().render(
        run=run,
        software=SOFTWARE_VERSION,
        phases=phases,
        overruled=formatting.overruled_sentence(phases) if settings.known_af else None,
        belt=formatting.belt_words(run.run.belt, phases),
        not_run=phases_not_run(run.run.protocol, phases),
        results=list(zip(phases, results, directions, strict=True)),
        many=formatting.are_many(phases),
        zone=clock.zone,
        series_plots=series.plots(phases, clock) if in_series else [],
        series_rows=series.rows(phases, clock) if in_series else [],
        detections=formatting.detections(phases),
        differences=differences,
        reach=_reach_hz(results + differences),
        rate_differences=rate_differences,
        rate_reach=_reach_hz(rate_differences),
        cycles=breath_cycle.plots(phases[:MAX_PHASES], run.run.protocol),
        rates=_table(rates, phases),
        papers=_table(_PAPERS, phases),
        chains=[(phase, plots) for phase, plots in chains if plots],
        course=figures.course(run),
        spectra=figures.spectra(phases[:MAX_PHASES]),
        events=sorted((e for alike in run.events.values() for e in alike), key=lambda e: e.t),
        settings=[
            (name, _setting(value), value != getattr(defaults, name))
            for name, value in msgspec.structs.asdict(settings).items()
        ],
        max_phases=MAX_PHASES,
        svg=svg,
        interval=formatting.INTERVAL,
    )


def _reach_hz(found: Sequence[findings.Finding]) -> float:
    """The end of a scale that holds all their intervals."""
    intervals = [each.interval for each in found if each.interval]
    return max([0.2, *(1.1 * max(each.high, -each.low) for each in intervals)])


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["clock"] = formatting.clock
    environment.filters["floor_outcome"] = formatting.floor_outcome
    environment.filters["phase_title"] = findings.title
    return environment.get_template("report.html.j2")


def _table(
    columns: Sequence[_Column], phases: Sequence[PhaseSummary]
) -> tuple[list[str], list[tuple[str, list[_Cell]]]]:
    """Headings and rows. Neighbours that are withheld for one reason share a cell."""
    rows = []
    for phase in phases:
        cells: list[_Cell] = []
        for _, field, show in columns:
            value = getattr(phase, field)
            text = formatting.reason(phase, field) if value is None else show(value)
            if value is None and cells and cells[-1].text == text:
                cells[-1].span += 1
            else:
                cells.append(_Cell(text, value is None))
            if field == "afr_hz" and (rate := formatting.fibrillatory_rate(phase)):
                cells[-1].note = f"{formatting.INTERVAL} {rate.limits}"
                if phase.flutter_hz:
                    cells[-1].note += "; of flutter waves, not f-waves"
        rows.append((findings.title(phase), cells))
    return [heading for heading, _, _ in columns], rows


def _setting(value: object) -> str:
    if isinstance(value, tuple):
        return " to ".join(map(str, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "automatic" if value is None else str(value)
