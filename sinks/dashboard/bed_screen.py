"""One bed's screen: its layout, its help, its keys, and the lines beneath."""

from collections.abc import Callable, Sequence

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.events import Key, Resize
from textual.screen import Screen
from textual.widgets import Static

from dsp.results import ALPHA
from sinks.bed_state.state import BedState
from sinks.dashboard import look, modulation, phase, plots, readings, status
from sinks.dashboard.controls import Controls, View
from sinks.dashboard.log_lines import LogLines, Warnings
from sinks.dashboard.web_links import WebLinksScreen
from sinks.formatting import INTERVAL, printable
from sinks.web.access import WebLink

_HELP = {
    "Keys": {
        "space": "Start the protocol or its next phase; y confirms a cut",
        "r": "Start the current phase again; y confirms",
        "m, n": "Set a numbered mark now; add a note to the last mark",
        "l": "Analyse the next lead; after the last, choose automatically",
        "p": "The patient's view, where no key ends anything; p comes back",
        "s, w": "A bell at each turn of breath; the addresses of --web's pages",
        "?, Esc": "Open or close this help; back to the monitor",
        "q": "End the session (y confirms); on a ward, back to the overview",
    },
    "Reading the screen": {
        "▾ E P ?": "Usual, ectopic, paced, unclassified beat; marked a little late",
        "Modulation": "How far the f-wave frequency rises and falls with each breath",
        "● ━ │": f"Its estimate, its {INTERVAL}, and the floor that noise reaches",
        "provisional": "The phase is still running, so there is no verdict yet",
        "detected": f"Over the finished phase, p is under {ALPHA}",
        "cannot tell": "Not the same as none: it may be up to the interval's upper end",
        "vs": "The reference: the pacer while it is followed, else breathing",
        "Breathing": "Aligned with the frequency above it. Its sign is arbitrary",
        "Quality S": "How well the f-waves fit the model, from 0 to 1",
    },
}
ECG_FRAMES, FWAVE_FRAMES = 2, 4
ROOMY_ROWS, ROOMY_COLUMNS = 38, 110
FRAME_S = 1 / 15
KEYS = {"space": "next", "m": "mark", "?": "help", "q": "quit"}
MORE_KEYS = {"r": "repeat", "l": "lead", "p": "patient's view", "s": "sound"}
ALL_KEYS_WIDTH = 130


def _help_text() -> Text:
    """The keys, and the meaning of the symbols and words."""
    text = Text()
    for title, entries in _HELP.items():
        text.append(f"\n{title}\n", f"bold {look.ATRIA}")
        for name, meaning in entries.items():
            text.append(name.ljust(14), "bold").append(f"{meaning}\n")
    text.rstrip()
    return text


class BedPanel(Vertical):
    """Lays out a bed's widgets, adds more when there is room, and keeps them up to date."""

    DEFAULT_CSS = """
    BedPanel {
        TitleBar, RecordingBar { height: 1; padding: 0 1; background: #1c2530; }
        Alerts { height: auto; max-height: 6; margin: 0 1; }
        PhaseLine { height: 1; padding: 0 1; background: #16202b; }
        OutlookLines { height: auto; max-height: 4; padding: 0 1; background: #16202b; }
        PacerBar { height: 3; margin: 0 1; }
        #headlines, #lower { width: 100%; }
        #headlines { height: 4; }
        Headline { width: 21fr; height: 4; padding: 0 1; }
        #heart_rate_bpm { width: 17fr; }
        ModulationBars { height: auto; margin: 0 1; }
        Plot { height: 1fr; margin: 0 1; }
        #ecg { height: 2fr; }
        #frequency { height: 1.25fr; }
        #lower { height: 3fr; }
        #atria, #trends { width: 1fr; }
        #side { width: 38; padding: 0 1; }
        Summary { height: 1; margin: 0 1; }
        Details, Leads { height: auto; }
        Events { height: 1fr; }
        #rhythm, #trend, #side, PhaseLine, PacerBar { display: none; }
    }
    BedPanel.-phases PhaseLine, BedPanel.-paced PacerBar { display: block; }
    BedPanel.-paced #spectrum { display: none; }
    BedPanel.-roomy {
        PacerBar { height: 5; margin: 1 1 0 1; }
        #headlines { height: 8; padding: 1 0; }
        Headline { height: 6; }
        #heart_rate_bpm { width: 20fr; }
        ModulationBars { margin: 0 1 1 1; }
        #ecg { height: 4fr; }
        #rhythm { height: 3fr; }
        #lower { height: 9fr; }
        #rhythm, #trend, #side, #atria #spectrum { display: block; }
        Summary { display: none; }
    }
    BedPanel.-roomy.-one-lead #rhythm { display: none; }
    """

    def __init__(self, state: BedState) -> None:
        super().__init__()
        self._state = state
        self._drawn: object = None
        self._frames = 0
        self._widgets: list[look.BedWidget] = []
        self._pacer = phase.PacerBar(state)
        self._ecg = plots.EcgPlot(state, id="ecg"), plots.RhythmPlot(state, id="rhythm")
        self._fwaves = plots.FwavePlot(state, id="fwaves")

    def compose(self) -> ComposeResult:
        state = self._state
        yield status.TitleBar(state)
        yield status.RecordingBar(state)
        yield status.Alerts(state)
        yield phase.PhaseLine(state)
        yield phase.OutlookLines(state)
        yield self._pacer
        with Horizontal(id="headlines"):
            for reading in readings.HEADLINES:
                yield readings.Headline(state, reading)
        yield modulation.ModulationBars(state)
        yield from self._ecg
        with Horizontal(id="lower"):
            with Vertical(id="atria"):
                yield self._fwaves
                yield plots.TrendPlot(state, id="trend")
                yield plots.SpectrumPlot(state, id="spectrum")
            with Vertical(id="trends"):
                yield plots.FrequencyPlot(state, id="frequency")
                yield plots.BreathingPlot(state, id="breathing")
            with Vertical(id="side"):
                yield readings.Details(state)
                yield status.Leads(state)
                yield status.Events(state)
        yield readings.Summary(state)

    def on_mount(self) -> None:
        self._widgets = list(self.query(look.BedWidget))

    def on_resize(self, event: Resize) -> None:
        width, height = event.size
        self.set_class(height >= ROOMY_ROWS and width >= ROOMY_COLUMNS, "-roomy")

    def sync(self) -> None:
        """Draw a frame: the pacer in every one, the traces less often, the rest as it changes."""
        state, running = self._state, self._state.position.phase
        self._frames += 1
        if (now := (state.version, state.stopped)) != self._drawn:
            self._drawn = now
            self.set_class(state.ecg is not None and len(state.ecg.leads) < 2, "-one-lead")
            self.set_class(bool(state.protocol or running), "-phases")
            self.set_class(bool(running and running.pacer_hz), "-paced")
            due = self._widgets
        else:
            due = [self._pacer]
            if self._frames % ECG_FRAMES == 0:
                due += self._ecg
            if self._frames % FWAVE_FRAMES == 0:
                due.append(self._fwaves)
        for widget in due:
            widget.sync()


class BedScreen(Screen[None]):
    """Shows one bed.

    Args:
        notice: A line that stays on screen.
        links: The addresses of the web pages, if they are served.
        on_back: Goes back to the ward, if the bed is in one.
        on_frame: Called with each frame.
    """

    DEFAULT_CSS = f"""
    BedScreen {{
        #notice {{ max-height: 2; padding: 0 1; background: #3a3212; color: {look.BREATH}; }}
        #help {{ height: 1fr; padding: 0 1; }}
        PatientView {{ height: 1fr; }}
        #help, PatientView {{ display: none; }}
    }}
    """

    def __init__(
        self,
        controls: Controls,
        log_lines: LogLines,
        notice: str | None = None,
        *,
        links: Sequence[WebLink] = (),
        on_back: Callable[[], None] | None = None,
        on_frame: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__()
        self._bed_state, self.controls = controls.state, controls
        self._notice, self._back, self._each_frame = notice, on_back, on_frame
        self._panel, self._patient = BedPanel(controls.state), phase.PatientView(controls.state)
        self._web_links = links
        self._help = Static(_help_text(), id="help")
        self._warnings, self._footer = Warnings(log_lines), Static(id="footer")
        self._footer_shown: object = None
        self._view_shown: View = "bed"
        self._turn: tuple[int, int] | None = None

    def compose(self) -> ComposeResult:
        yield from (self._panel, self._patient, self._help)
        yield self._warnings
        if self._notice:
            yield Static(Text(printable(self._notice)), id="notice")
        yield self._footer

    def on_mount(self) -> None:
        self.set_interval(FRAME_S, self._draw_frame)
        if not self._back and any(link.has_token for link in self._web_links):
            self.app.push_screen(WebLinksScreen(self._web_links))

    def on_key(self, event: Key) -> None:
        controls = self.controls
        # Here q goes back too, since a slip at one bed must not end the whole ward.
        leaves = event.key.lower() == "q" or (event.key == "escape" and controls.view == "bed")
        is_command = controls.note is None and controls.view != "patient"
        if self._back and leaves and is_command:
            controls.view = "bed"
            self._back()
        elif self._web_links and event.key.lower() == "w" and is_command:
            self.app.push_screen(WebLinksScreen(self._web_links))
        else:
            controls.press(event.key, event.character)

    def _draw_frame(self) -> None:
        view = self.controls.view
        if view != self._view_shown:
            self._view_shown = view
            self._panel.display = view == "bed"
            self._patient.display = view == "patient"
            self._help.display = view == "help"
        if view == "bed":
            self._panel.sync()
        elif view == "patient":
            self._patient.sync()
        self._warnings.sync(hidden=view == "patient")
        self._show_footer()
        self._ring_at_turns()
        self._each_frame()

    def _ring_at_turns(self) -> None:
        guide = self._bed_state.guide()
        turn = (self._bed_state.position.start_s, guide.turn) if guide else None
        if turn and turn != self._turn and self.controls.sound:
            self.app.bell()
        self._turn = turn

    def _show_footer(self) -> None:
        """The keys, or the answer to one. Where the bed is out of sight, also that data stopped."""
        controls, view, width = self.controls, self._view_shown, max(self.size.width - 2, 1)
        stopped = self._bed_state.stopped if view != "bed" else None
        said = controls.message if view != "patient" else ""
        message = printable(said or (f"■ No data: {stopped}" if stopped else ""))
        if (shown := (message, view, width)) == self._footer_shown:
            return
        self._footer_shown = shown
        self._footer.display = bool(message) or view != "patient"
        self.query("#notice").set(display=view != "patient")
        if message:
            text = Text(message[-width:] if controls.note else message, f"bold {look.BREATH}")
        else:
            keys = MORE_KEYS | KEYS if width >= ALL_KEYS_WIDTH else KEYS
            if self._web_links:
                keys = {"w": "web"} | keys
            if self._back:
                keys = {"Esc": "ward"} | {key: what for key, what in keys.items() if key != "q"}
            text = look.footer(keys, width)
        self._footer.update(text)  # a question may take several lines
