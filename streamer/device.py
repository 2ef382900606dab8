"""What the user tells us about a stream or file that does not describe itself."""

import math
import re
from collections.abc import Sequence

import msgspec
import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import lead_columns
from streamer.units import is_unstated, microvolt_scale, microvolt_scales

LAYOUT = re.compile(r"(u?int(?:8|16|24|32)|float(?:32|64))(le|be)?")
NO_UNIT = "gives no unit, so it is taken as microvolts; if it is not, give --unit or --scale"


class DeviceOptions(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Each field has an option of the same name, and wins over what the source says.

    Attributes:
        scale: Microvolts for each unit of an ECG lead, or each count if it has no gain.
        stream: Which of a file's streams holds the ECG.
        resp: The channel or stream that holds the breathing, or "none".
        field: Where a JSON message holds its samples, as keys joined by dots.
        time_field: Where it holds their timestamps.
        binary: The type of each value in a packed message, such as int16 or uint16be.
        header_bytes: What to pass over at the start of a packed message.
        lead: The channel named by --lead or the settings, which gets the units of a lead.
    """

    fs: float | None = None
    channels: tuple[str, ...] | None = None
    unit: str | None = None
    scale: float | None = None
    stream: str | None = None
    field: str | None = None
    time_field: str | None = None
    binary: str | None = None
    header_bytes: int = 0
    lead: str | None = None
    resp: str | None = None

    def __post_init__(self) -> None:
        if self.fs is not None and not 0 < self.fs < math.inf:
            raise InputError("fs must be a number of samples a second, above 0")
        if self.channels is not None and not (self.channels and all(map(str.strip, self.channels))):
            raise InputError("channels must name every channel, as in II,V1,Resp")
        if self.resp is not None and not self.resp.strip():
            raise InputError("resp is empty; name a channel or a stream, or give none")
        if self.unit is not None and microvolt_scale(self.unit) is None:
            raise InputError(f"unit must be uV, mV or V, not {self.unit!r}; for counts give scale")
        if self.scale is not None and not 0 < abs(self.scale) < math.inf:
            raise InputError("scale must be the microvolts in one count or unit, and not 0")
        if self.unit is not None and self.scale is not None:
            raise InputError("unit and scale say the same thing; give one of them")
        if self.binary is not None and not LAYOUT.fullmatch(self.binary):
            raise InputError(
                f"binary must be a type such as int16, uint16be or float32, not {self.binary!r}"
            )
        if self.binary is not None and (self.field or self.time_field):
            raise InputError("a binary message has no fields; give either binary or field")
        if self.header_bytes < 0 or (self.header_bytes and self.binary is None):
            raise InputError("header_bytes must be 0 or more, and needs binary")

    def name(self, origin: object, names: Sequence[str]) -> tuple[str, ...]:
        """The names of the channels that the source calls `names`."""
        if self.channels and len(self.channels) != len(names):
            raise InputError(f"{origin} has {len(names)} channels; give --channels as many names")
        return tuple(self.channels or names)

    def types(self, stated: Sequence[str]) -> tuple[str, ...]:
        """The source's types of channel. Names that the user gives overrule them."""
        return () if self.channels or not any(stated) else tuple(stated)

    def leads(self, channels: Sequence[str], types: Sequence[str] = ()) -> list[bool]:
        """For each channel, whether it will be analysed as ECG."""
        columns = lead_columns(channels, self.lead, self.types(types))
        return [column in columns for column in range(len(channels))]

    def scales(
        self, channels: Sequence[str], units: Sequence[str], types: Sequence[str] = ()
    ) -> Array:
        """The factors that bring the ECG to microvolts. A lead with no unit is taken to be so."""
        leads = self.leads(channels, types)
        if self.scale is not None:
            return np.where(leads, self.scale, 1.0)
        units = [
            self.unit if self.unit and lead else "uV" if is_unstated(unit) else unit
            for lead, unit in zip(leads, units, strict=True)
        ]
        return microvolt_scales(channels, units, leads)

    def unitless(
        self, channels: Sequence[str], units: Sequence[str], types: Sequence[str] = ()
    ) -> tuple[int, ...]:
        """The leads that `scales` has to take as microvolts, which the user should hear."""
        if self.unit or self.scale:
            return ()
        leads = self.leads(channels, types)
        return tuple(n for n, unit in enumerate(units) if leads[n] and is_unstated(unit))


NO_OPTIONS = DeviceOptions()
