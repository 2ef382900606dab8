"""Small files written byte by byte, and a recording read whole."""

import struct

import numpy as np

from replay_tools.readers import open_recording
from streamer.device import DeviceOptions


def read(path, **device):
    """The samples under their numbers, with NaN in the gaps."""
    blocks = list(open_recording(path, DeviceOptions(**device)).blocks())
    samples = np.full(
        (blocks[-1].index + len(blocks[-1].samples), blocks[0].samples.shape[1]), np.nan
    )
    for block in blocks:
        samples[block.index : block.index + len(block.samples)] = block.samples
    return samples


def edf(signals, *, times=None, claimed=None, unit=b"uV"):
    """Each signal is shaped (records of 1 s, samples). `times` holds each record's annotations."""
    parts = {name: np.asarray(x, "<i2") for name, x in signals.items()}
    if times:
        padded = b"".join(text.ljust(40, b"\0") for text in times)
        parts["EDF Annotations"] = np.frombuffer(padded, "<i2").reshape(len(times), -1)
    data, n = np.hstack(list(parts.values())), len(parts)
    fields = [(8, [0]), (160, [""]), (16, ["01.01.2000.00.00"]), (8, [256 * (n + 1)])]
    fields += [(44, ["EDF+D" if times else ""]), (8, [claimed or len(data)]), (8, [1]), (4, [n])]
    fields += [(16, parts), (80, [""] * n), (8, [unit.decode("latin-1")] * n)]
    fields += [(8, [limit] * n) for limit in (-32768, 32767, -32768, 32767)]
    fields += [(80, [""] * n), (8, [x.shape[1] for x in parts.values()]), (32, [""] * n)]
    header = "".join(str(value).ljust(size) for size, values in fields for value in values)
    return header.encode("latin-1") + data.tobytes()


def ishne(samples, codes, *, step_nv=2500, claimed=None):
    header = bytearray(b"ISHNE1.0".ljust(522, b"\0"))
    struct.pack_into("<3I", header, 14, claimed or len(samples), 522, 522)
    struct.pack_into(f"<{len(codes) + 1}h", header, 156, len(codes), *codes)
    struct.pack_into("<12h", header, 206, *[step_nv] * 12)
    struct.pack_into("<h", header, 272, 200)
    return bytes(header) + np.asarray(samples, "<i2").tobytes()


def xdf_chunk(tag, number, content):
    return struct.pack("<BIHI", 4, len(content) + 6, tag, number) + content


def xdf_header(number, kind, fs, form, desc=""):
    fields = {"name": kind, "type": kind, "nominal_srate": fs, "channel_format": form, "desc": desc}
    xml = "".join(f"<{tag}>{value}</{tag}>" for tag, value in fields.items())
    return xdf_chunk(2, number, f"<info><channel_count>1</channel_count>{xml}</info>".encode())


def xdf_stream(number, kind, fs, stamps, values, offsets=()):
    """One channel of numbers or of text, with clock offsets as (time, offset)."""
    if text := isinstance(values[0], str):
        each = zip(stamps, values, strict=True)
        data = b"".join(struct.pack("<BdBB", 8, t, 1, len(x)) + x.encode() for t, x in each)
    else:
        data = np.rec.fromarrays(
            [np.full(len(stamps), 8), stamps, values], formats="u1,<f8,<f8"
        ).tobytes()
    unit = "<channels><channel><unit>uV</unit></channel></channels>"
    return (
        xdf_header(number, kind, fs, "string" if text else "double64", unit)
        + xdf_chunk(3, number, struct.pack("<BI", 4, len(stamps)) + data)
        + b"".join(xdf_chunk(4, number, struct.pack("<dd", *pair)) for pair in offsets)
        + xdf_chunk(6, number, b"<info/>")
    )
