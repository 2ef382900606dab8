"""Find the samples, rate, names and units among the variables of a MATLAB or NumPy file."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from dsp import Array, InputError
from dsp.ecg.channels import is_ecg, is_respiration
from replay_tools.readers.arrays import ArrayRecording, Column, Stored, Stretch, tidy
from replay_tools.readers.checks import check_size
from replay_tools.readers.frames import Signal
from streamer.device import DeviceOptions
from streamer.limits import MAX_CHANNELS
from streamer.notices import NoticeLog
from streamer.units import microvolt_scale

log = NoticeLog(__name__)

# A field of a struct is named "struct.field". Text is a flat array of strings.
Variables = Mapping[str, Stored]

_RATE = re.compile(r"(ecg)?(fs|sr|srate|sfreq|fsample|sampl(e|ing)(rate|freq|frequency))(ecg|hz)?")
_NAMES = re.compile(r"(ch|chan|channel|lead|sig|signal)?(labels?|names?)|channels|leads|columns")
_UNITS = re.compile(r"(ecg)?units?")
_TIME = re.compile(r"(t|tm|ts|times?|timestamps?)(s|sec|ms)?")
_INTERVAL_S = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3}
_FEWEST_SAMPLES = 32  # a shorter array is a setting
_PIECE = 2**14  # how many times are checked at once
_RATES_HZ = (50, 25_000)  # less than a factor of 1000, so seconds and milliseconds cannot both fit


def open_variables(path: Path, device: DeviceOptions, variables: Variables) -> ArrayRecording:
    """The longer axis of a matrix is time. Vectors of one length are channels."""
    arrays = {name: array for name, array in variables.items() if _holds_samples(array)}
    clocks = {name: arrays.pop(name) for name in list(arrays) if _TIME.fullmatch(_role(name))}
    chosen = _choose(path, device, arrays)
    scope, length = _scope(chosen), max(arrays[chosen].shape)
    near = {name: array for name, array in variables.items() if _scope(name) in (scope, "")}
    columns = _columns(path, arrays[chosen])
    names = _names(near, chosen, columns)
    units = _texts(near, _UNITS, len(columns)) or _texts(near, _UNITS, 1) * len(columns)
    units = units or [_unit_in(name) for name in names]
    any_name = len(columns) == 1 and not device.stream
    beside = _vectors_beside(arrays, chosen, any_name=any_name, resp=device.resp)
    apart = [n for n in arrays if n not in (chosen, *beside) and is_respiration(_leaf(n))]
    if apart and not device.resp:
        log.warning(
            "%s: %s is not used as the belt, which must be a vector "
            "as long as the ECG and beside it",
            *(path, ", ".join(map(tidy, apart[:8]))),
        )
    if beside:
        order = list(arrays)
        before = [name for name in beside if order.index(name) < order.index(chosen)]
        after = [name for name in beside if name not in before]
        if len(columns) == 1 and names == ["ECG"]:
            names = [_leaf(chosen)]  # it is no longer the only signal
        columns = [
            column for name in (*before, chosen, *after) for column in _columns(path, arrays[name])
        ]
        names = [*map(_leaf, before), *names, *map(_leaf, after)]
        shared = "".join(_texts(near, _UNITS, 1))
        units = [_unit_in(n) or shared for n in before] + units
        units += [_unit_in(n) or shared for n in after]
    times = [
        _columns(path, clock)[0]
        for name, clock in clocks.items()
        if name in near and math.prod(clock.shape) == length
    ]
    called = device.name(path, names)
    times += [c for c, name in zip(columns, called, strict=True) if _TIME.fullmatch(_role(name))]
    fs = device.fs or _rate(path, near, scope, times)
    with suppress(InputError):  # a file that states no rate cannot contradict --fs
        if abs((stated := _rate(path, near, scope, times)) / fs - 1) > 1e-3:
            log.warning("%s states %g Hz; using --fs %g", path, stated, fs)
    signals = [Signal(name, unit) for name, unit in zip(names, units, strict=True)]
    return ArrayRecording(path, device, signals, fs, [Stretch(length, columns)])


def _leaf(name: str) -> str:
    """The variable's own name, with a space in such as ecgData so that it is known as ECG."""
    return re.sub("(?i)^(e[ck]g)(?=data|sig|raw)", r"\1 ", tidy(name.rpartition(".")[2]))


def _scope(name: str) -> str:
    return name.rpartition(".")[0]


def _role(name: str) -> str:
    return re.sub(r"[\W_]", "", _leaf(name).casefold())


def _unit_in(name: str) -> str:
    """The unit in a name such as ecg_mV."""
    found = re.search(r"[_ (\[]([mnuµμ]V)[)\]]?$", name, re.IGNORECASE)
    return found[1] if found and microvolt_scale(found[1]) else ""


def _holds_samples(array: Stored) -> bool:
    shape = array.shape
    numeric = array.dtype.kind in "iuf" and len(shape) in (1, 2)
    return numeric and min(shape) > 0 and max(shape) >= _FEWEST_SAMPLES


def _choose(path: Path, device: DeviceOptions, arrays: Variables) -> str:
    if not arrays:
        raise InputError(f"{path} holds no vector or matrix of samples; save the ECG as one")
    listed = ", ".join(map(tidy, list(arrays)[:20]))
    if device.stream is not None:
        if device.stream not in arrays:
            raise InputError(f"{path} has no such variable; give --stream one of {listed}")
        return device.stream
    ecg = [name for name in arrays if is_ecg(_leaf(name))] or list(arrays)
    chosen = max(ecg, key=lambda name: math.prod(arrays[name].shape))
    is_vector = math.prod(arrays[chosen].shape) == max(arrays[chosen].shape)
    if set(ecg) - {chosen, *_vectors_beside(arrays, chosen, any_name=is_vector)}:
        log.warning(
            "%s holds several arrays (%s); reading %s unless --stream names another",
            *(path, listed, tidy(chosen)),
        )
    return chosen


def _vectors_beside(
    arrays: Variables, chosen: str, *, any_name: bool, resp: str | None = None
) -> list[str]:
    length = max(arrays[chosen].shape)
    return [
        name
        for name, array in arrays.items()
        if name != chosen
        and _scope(name) == _scope(chosen)
        and math.prod(array.shape) == max(array.shape) == length
        and (any_name or is_respiration(_leaf(name)) or _leaf(name) == resp)
    ]


def _columns(path: Path, array: Stored) -> list[Column]:
    if len(array.shape) == 1:
        return [Column(array)]
    check_size(path, "signals", count := min(array.shape), MAX_CHANNELS)
    upright = array.shape[1] == count
    return [Column(array, (None, n) if upright else (n, None)) for n in range(count)]


def _texts(variables: Variables, role: re.Pattern[str], count: int) -> list[str]:
    for name, array in variables.items():
        # A bare "name" is more often the patient's than a channel's.
        fits = role.fullmatch(_role(name)) and _role(name) != "name"
        if fits and array.dtype.kind in "US" and array.size == count:
            return [tidy(text) for text in array.astype(str).ravel()]
    return []


def _names(variables: Variables, chosen: str, columns: Sequence[Column]) -> list[str]:
    if stated := _texts(variables, _NAMES, len(columns)):
        return [name or f"signal {n}" for n, name in enumerate(stated, 1)]
    clock = ["time"] if len(columns) > 1 and _keeps_rising(columns[0]) else []
    count, name = len(columns) - len(clock), _leaf(chosen)
    if count == 1:
        return [*clock, name if is_ecg(name) or not _is_nameless(name) else "ECG"]
    stem = "ECG" if re.search("e[ck]g", name, re.IGNORECASE) and is_ecg(name) else "signal"
    unit = f" ({_unit_in(name)})" if _unit_in(name) else ""
    return clock + [f"{stem} {n}{unit}" for n in range(1, count + 1)]


def _is_nameless(name: str) -> bool:
    """Whether the variable's name says nothing of what was measured."""
    return bool(re.fullmatch(r"(|[xy]|arr|data|val|values|samples|sig|signals?)\d*", _role(name)))


def _steps(column: Column) -> Iterator[Array]:
    for start in range(0, len(column) - 1, _PIECE):
        yield np.diff(column.read(start, min(start + _PIECE + 1, len(column))))


def _keeps_rising(column: Column) -> bool:
    return all((steps >= 0).all() and steps.any() for steps in _steps(column))


def _rate(path: Path, variables: Variables, scope: str, times: Sequence[Column]) -> float:
    measured = _measured_rate(path, times[0]) if times else None
    numbers = {
        name: float(np.asarray(array).item())
        for name, array in variables.items()
        if array.dtype.kind in "iuf" and math.prod(array.shape) == 1
    }
    rates = {name: hz for name, hz in numbers.items() if _RATE.fullmatch(_role(name))}
    interval = _INTERVAL_S.get("".join(_texts(variables, re.compile("isiunits"), 1)).casefold())
    if interval and numbers.get("isi", 0) > 0:  # BIOPAC's export
        rates["isi"] = 1 / interval / numbers["isi"]
    rates = {name: hz for name, hz in rates.items() if _scope(name) == scope} or rates
    stated = {hz for name, hz in rates.items() if "ecg" in _role(name)} or set(rates.values())
    if len(stated) > 1 or (stated and measured and abs(min(stated) / measured - 1) > 0.01):
        raise InputError(f"{path} gives rates that disagree; give the ECG's with --fs")
    fs = stated.pop() if stated else measured
    if fs is None or not 0 < fs < math.inf:
        wfdb = ", or put its WFDB header (.hea) beside it" if "val" in variables else ""
        raise InputError(f"{path} gives no sampling rate; give --fs{wfdb}")
    return fs


def _measured_rate(path: Path, time: Column) -> float | None:
    last = len(time) - 1
    step = (float(time.read(last, last + 1)[0]) - float(time.read(0, 1)[0])) / last
    if not all((abs(steps - step) < 0.75 * step).all() for steps in _steps(time)):
        raise InputError(
            f"{path} has uneven times; give --fs if no samples were lost, or else save it as CSV"
            " with its time column"
        )
    if step == 1:  # milliseconds, or sample numbers
        return None
    fitting = (hz for hz in (1 / step, 1000 / step) if _RATES_HZ[0] <= hz <= _RATES_HZ[1])
    return next((round(hz, 3) for hz in fitting), None)
