"""Turn changes of state into events."""

from collections.abc import Sequence

from dsp.results import Event, Metrics

_RHYTHMS = {"af": "AF", "not_af": "not AF", "unknown": "rhythm unknown"}


class ChangeDetector:
    """Remembers the last second's state, and words whatever differs in this one."""

    def __init__(self, names: Sequence[str], lead: int) -> None:
        self._names = names
        self._faults: Sequence[str | None] = [None] * len(names)
        self._lead = lead
        self._rhythm = _RHYTHMS["unknown"]
        self._mains_hz: int | None = None

    def push(
        self, metrics: Metrics, lead: int, faults: Sequence[str | None], mains_hz: int | None
    ) -> list[Event]:
        """The events of the second that these metrics cover."""
        t, events = metrics.t, []
        rhythm = "flutter" if metrics.flutter_hz else _RHYTHMS[metrics.rhythm]
        if rhythm != self._rhythm:
            rate = f" at {metrics.flutter_hz:.2f} Hz" if metrics.flutter_hz else ""
            events.append(Event(t=t, kind="rhythm", text=rhythm + rate))
        changed: dict[str, list[str]] = {}
        for name, before, now in zip(self._names, self._faults, faults, strict=True):
            if now != before:
                changed.setdefault(now or "good again", []).append(name)
        texts = [self._say(names, state) for state, names in changed.items()]
        if lead != self._lead:
            texts.append(f"now analysing {self._names[lead]}")
        if mains_hz and mains_hz != self._mains_hz:
            texts.append(f"{mains_hz} Hz mains hum found and removed")
        self._rhythm, self._lead, self._faults, self._mains_hz = rhythm, lead, faults, mains_hz
        return events + [Event(t=t, kind="lead", text=text) for text in texts]

    def _say(self, names: list[str], state: str) -> str:
        if len(names) == 1:
            return f"{names[0]} is {state}"
        return f"{'all leads' if len(names) == len(self._names) else ', '.join(names)} are {state}"
