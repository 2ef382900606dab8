"""One bed on the screen."""

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.events import Resize

from sinks.bed_state.state import BedState
from sinks.dashboard import health, identity, modulation, plots, readings, session
from sinks.dashboard.look import BedWidget

ECG_FRAMES, FWAVE_FRAMES = 2, 4
ROOMY_ROWS, ROOMY_COLUMNS = 38, 110


class BedPanel(Vertical):
    """Lays out a bed's widgets, adds more when there is room, and keeps them up to date."""

    DEFAULT_CSS = """
    BedPanel {
        TitleBar, RecordingBar { height: 1; padding: 0 1; background: #1c2530; }
        Alerts { height: auto; max-height: 6; margin: 0 1; }
        PhaseLine { height: 1; padding: 0 1; background: #16202b; }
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
        self._widgets: list[BedWidget] = []
        self._pacer = session.PacerBar(state)
        self._ecg = plots.EcgPlot(state, id="ecg"), plots.RhythmPlot(state, id="rhythm")
        self._fwaves = plots.FwavePlot(state, id="fwaves")

    def compose(self) -> ComposeResult:
        state = self._state
        yield identity.TitleBar(state)
        yield identity.RecordingBar(state)
        yield health.Alerts(state)
        yield session.PhaseLine(state)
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
                yield health.Leads(state)
                yield health.Events(state)
        yield readings.Summary(state)

    def on_mount(self) -> None:
        self._widgets = list(self.query(BedWidget))

    def on_resize(self, event: Resize) -> None:
        width, height = event.size
        self.set_class(height >= ROOMY_ROWS and width >= ROOMY_COLUMNS, "-roomy")

    def sync(self) -> None:
        """Draw a frame: the pacer in every one, the traces less often, the rest as it changes."""
        state, phase = self._state, self._state.position.phase
        self._frames += 1
        if (now := (state.version, state.stopped)) != self._drawn:
            self._drawn = now
            self.set_class(state.ecg is not None and len(state.ecg.leads) < 2, "-one-lead")
            self.set_class(bool(state.protocol or phase), "-phases")
            self.set_class(bool(phase and phase.pacer_hz), "-paced")
            due = self._widgets
        else:
            due = [self._pacer]
            if self._frames % ECG_FRAMES == 0:
                due += self._ecg
            if self._frames % FWAVE_FRAMES == 0:
                due.append(self._fwaves)
        for widget in due:
            widget.sync()
