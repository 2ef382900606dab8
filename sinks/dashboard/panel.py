"""One bed on the screen."""

from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.events import Resize

from sinks.dashboard import health, plots, readings
from sinks.dashboard.look import BedWidget
from sinks.dashboard.state import BedState

FRAME_S = 0.125
ROOMY_ROWS, ROOMY_COLUMNS = 36, 110


class BedPanel(Vertical):
    """Lays out a bed's widgets, adds more when there is room, and keeps them up to date."""

    DEFAULT_CSS = """
    BedPanel {
        TitleBar { height: 1; padding: 0 1; background: #1c2530; }
        Alerts { height: auto; max-height: 3; margin: 0 1; }
        #headlines, #lower { width: 100%; }
        #headlines { height: 4; }
        Headline { width: 21fr; height: 4; padding: 0 1; }
        #heart_rate_bpm { width: 17fr; }
        Plot { height: 1fr; margin: 0 1; }
        #ecg { height: 2fr; }
        #lower { height: 3fr; }
        #slow { width: 1fr; }
        #side { width: 31; padding: 0 1; }
        Details, Leads { height: auto; }
        Events { height: 1fr; }
        #rhythm, #breathing, Leads, Events { display: none; }
    }
    BedPanel.-roomy {
        #headlines { height: 6; padding: 1 0; }
        #ecg, #rhythm { height: 1fr; }
        #lower { height: 3fr; }
        #side { width: 40; }
        Details, Leads { margin-bottom: 1; }
        #rhythm, #breathing, Leads, Events { display: block; }
    }
    BedPanel.-roomy.-one-lead #rhythm { display: none; }
    """

    def __init__(self, state: BedState) -> None:
        super().__init__()
        self._state = state
        self._drawn: object = None
        self._drawn_s = 0.0
        self._widgets: list[BedWidget] = []

    def compose(self) -> ComposeResult:
        state = self._state
        yield health.TitleBar(state)
        yield health.Alerts(state)
        with Horizontal(id="headlines"):
            for reading in readings.HEADLINES:
                yield readings.Headline(state, reading)
        yield plots.RhythmPlot(state, id="rhythm")
        yield plots.EcgPlot(state, id="ecg")
        with Horizontal(id="lower"):
            with Vertical(id="slow"):
                yield plots.FwavePlot(state, id="fwaves")
                yield plots.TrendPlot(state, id="trend")
                yield plots.BreathingPlot(state, id="breathing")
            with Vertical(id="side"):
                yield readings.Details(state)
                yield health.Leads(state)
                yield health.Events(state)

    def on_mount(self) -> None:
        self._widgets = list(self.query(BedWidget))
        self.set_interval(FRAME_S, self.sync)

    def on_resize(self, event: Resize) -> None:
        width, height = event.size
        self.set_class(height >= ROOMY_ROWS and width >= ROOMY_COLUMNS, "-roomy")

    def sync(self) -> None:
        """Draw a frame, if anything has changed."""
        state = self._state
        now = (state.version, state.stopped)
        changed, scrolled = now != self._drawn, state.time_s != self._drawn_s
        self._drawn, self._drawn_s = now, state.time_s
        if changed:
            self.set_class(state.ecg is not None and len(state.ecg.leads) < 2, "-one-lead")
        for widget in self._widgets:
            if changed or (scrolled and widget.scrolls):
                widget.sync()
