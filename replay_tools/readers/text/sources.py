"""Tables in long form, where a column says which sensor each row came from."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from dsp import InputError
from dsp.ecg.channels import is_ecg
from replay_tools.readers.text import cells
from replay_tools.readers.text.header import Header
from streamer.notices import NoticeLog

log = NoticeLog(__name__)

_NAMES_A_SOURCE = re.compile(r"(source|sensor|signal|stream|channel|lead)([ _]?(name|type))?")
_MAY_NAME_A_SOURCE = re.compile(r"((data|measurement)[ _]?)?(type|kind)|measurement")
_SAMPLED_ROWS = 2000


@dataclass(frozen=True, slots=True)
class _OneSource:
    """Leaves out the rows of all sources but one."""

    delimiter: str
    position: int
    source: str

    def __call__(self, line: str) -> str | None:
        row = cells.split(line, self.delimiter)
        source = row[self.position] if self.position < len(row) else ""
        return line if source.upper() == self.source else None


def only_ecg_rows(path: Path, header: Header, lines: list[str]) -> Header:
    """The header, with a sieve for the rows of ECG if a column tells them from others."""
    shape = header.shape
    has_lead = any(is_ecg(name) for name, _ in header.headings)
    for n, (name, _) in enumerate(header.headings):
        certain = _NAMES_A_SOURCE.fullmatch(name.casefold())
        if header.kinds[n] != "text" or not (certain or _MAY_NAME_A_SOURCE.fullmatch(name.lower())):
            continue
        rows = (cells.split(line, shape.delimiter) for line in lines[shape.skip :][:_SAMPLED_ROWS])
        sources = Counter(
            row[n].upper() for row in rows if n < len(row) and row[n] not in ("", name)
        )
        # Beside a lead, or under "type", a V may be the label of a beat.
        leads = [
            source
            for source, _ in sources.most_common()
            if is_ecg(source) and ((certain and not has_lead) or re.search("(?i)e[ck]g", source))
        ]
        if len(leads) > 1:
            log.warning("%s has rows of several leads; reading only %s", path, leads[0][:40])
        if leads:
            sieve = partial(_OneSource, shape.delimiter, n, leads[0])
            return replace(header, shape=replace(shape, sieve=sieve))
        if certain and len(sources) > 1 and not has_lead:
            raise InputError(
                f"{path} mixes the rows of {len(sources)} sources, and none is called ECG; "
                "save the rows of ECG to a file of their own"
            )
    return header
