"""What the heading of a column says: its name, its unit, and whether it tells time."""

import re

from dsp.ecg.channels import is_ecg, standard_lead
from streamer.limits import MAX_NAME
from streamer.units import microvolt_scale

_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1.0: "s sec second sek sekunden",
        1e-3: "ms msec milli millisec millisecond",
        1e-6: "us μs usec micro microsec microsecond",
        1e-9: "ns nsec nano nanosec nanosecond",
        60.0: "min minute",
        3600.0: "h hour",
    }.items()
    for spelling in spellings.split()
}
_COUNTS = re.compile(r"counts?|ad[cu]( (counts|units))?|lsb|a\.?u\.?|bits|digital", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*)[(\[{]([^()\[\]{}]*)[)\]}](.*)")
_SUFFIXED = re.compile(r"(.*?)(?: in |[ _/,.:-]+)([^\W\d_]+)()")
_TIME = re.compile(
    r"time|elapsed|epoch|unix|clock|zeit|temps|tiempo|tempo|tijd|^(t|ts|tid|date|utc)$",
    re.IGNORECASE,
)


def seconds_in(unit: str) -> float | None:
    """The seconds in a unit of time. PhysioNet gives a sample interval as "0.004 sec"."""
    count, word = "1", unit.strip().casefold()
    if found := re.fullmatch(r"(0\.\d{1,20}) ?(\w+)", word):
        count, word = found.groups()
    seconds = _SECONDS.get(word) or _SECONDS.get(word.removesuffix("s"), 0)
    return seconds * float(count) or None


def is_unit(text: str) -> bool:
    """Whether the text is a voltage, a time or a word for raw counts."""
    voltage = microvolt_scale(text) and text[:1].isalpha()
    return bool(voltage or seconds_in(text) or _COUNTS.fullmatch(text))


def name_and_unit(heading: str) -> tuple[str, str]:
    """Take apart such as "V1 (mV)" and "v1_mv"."""
    text = "".join(filter(str.isprintable, " ".join(heading.split())))[:MAX_NAME]
    if seconds_in(text):
        return text, text
    for pattern in (_BRACKETED, _SUFFIXED):
        if (found := pattern.fullmatch(text)) and is_unit(unit := found[2].strip()):
            name = f"{found[1].strip(' _')} {found[3].strip()}".strip()
            if pattern is _SUFFIXED and unit in "Vv" and not standard_lead(name):
                break  # as in "Lead V"
            return name or text, unit
    if found := _BRACKETED.fullmatch(text):
        name, inside = found[1].strip(), found[2].replace(" ", "")
        if is_unit(inside):
            return name or text, inside
        # A remark, or a unit that its code page garbled, must not hide a lead. I and V say little.
        if standard_lead(name) and not is_ecg(text) and (len(name) > 1 or inside.endswith("V")):
            return name, ""
    return text, ""


def tells_time(name: str, unit: str) -> bool:
    """Whether the heading is one that a time column has."""
    return bool(_TIME.search(name) or seconds_in(unit)) and not is_ecg(name)
