"""The files of a result folder as DataFrames."""

import io
from collections.abc import Sequence
from typing import Any, get_args

import msgspec
import numpy as np
import pandas as pd

from dsp import Array, Metrics, PhaseSummary
from dsp.core.signals import FWAVE_FS, LAG_S


def phase_table(phases: Sequence[PhaseSummary]) -> pd.DataFrame:
    """A row for each phase."""
    rows = [phase.to_dict() for phase in phases]
    return _records(rows, PhaseSummary, first=("name", "start_s", "end_s"))


def metrics_table(content: bytes) -> pd.DataFrame:
    """A row for each line of `metrics.jsonl`."""
    messages = msgspec.json.Decoder(dict).decode_lines(_whole_lines(content))
    return _dated(_records(messages, Metrics, first=("t", "time", "phase")))


def event_table(content: bytes) -> pd.DataFrame:
    """A row for each event. An older folder has no clock times."""
    table = csv_table(content, numbers=("time_s",))
    return _dated(table if "time" in table else table.assign(time=None))


def csv_table(content: bytes, numbers: Sequence[str]) -> pd.DataFrame:
    """Every column but `numbers` is text, even a mark that reads "NA" or "12"."""
    header = content.partition(b"\n")[0].decode().strip().split(",")
    if missing := [name for name in numbers if name not in header]:
        raise ValueError(f"it has no column {missing[0]}")
    return pd.read_csv(
        io.BytesIO(_whole_lines(content)),
        dtype={name: float if name in numbers else str for name in header},
        keep_default_na=False,
        na_values=[""],
    )


def lead_table(values: Array, leads: Sequence[str]) -> pd.DataFrame:
    """F-waves shaped (rows, leads) from the start of the run, indexed by time."""
    times_s = pd.Index(np.arange(len(values)) / FWAVE_FS, name="time_s")
    return pd.DataFrame(values, index=times_s, columns=list(leads))


def stored_lead_table(trend: pd.DataFrame, metrics: pd.DataFrame) -> pd.DataFrame:
    """The one stored f-wave signal, with each second of it under the lead that it came from."""
    # The message at t names the lead of the second that ended LAG_S earlier.
    named = metrics.set_index("t")["lead"]
    leads = named.reindex(trend["time_s"].to_numpy().astype(int) + 1 + LAG_S).to_numpy()
    values = trend["fwave_uv"].to_numpy()
    columns = {lead: np.where(leads == lead, values, np.nan) for lead in named.dropna().unique()}
    return pd.DataFrame(columns, index=pd.Index(trend["time_s"]))


def _records(
    rows: list[dict[str, Any]], kind: type[msgspec.Struct], first: Sequence[str]
) -> pd.DataFrame:
    """A field that an older version did not write is missing, and is not given its default."""
    fields = msgspec.structs.fields(kind)
    columns = dict.fromkeys([*first, *(field.name for field in fields)])
    table = pd.DataFrame(rows, columns=list(columns))
    types: dict[str, object] = {f.name: float for f in fields if f.type in (float, float | None)}
    types |= {f.name: "boolean" for f in fields if bool in (f.type, *get_args(f.type))}
    return table.astype(types)


def _dated(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(time=pd.to_datetime(table["time"], utc=True, format="ISO8601"))


def _whole_lines(content: bytes) -> bytes:
    """A crash can leave half a line at the end."""
    return content[: content.rfind(b"\n") + 1]
