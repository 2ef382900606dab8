"""The addresses of the web pages, with a QR code for each that another device can open."""

from collections.abc import Sequence

from rich.text import Text
from textual.events import Key
from textual.screen import Screen

from sinks.dashboard import look
from sinks.formatting import printable
from sinks.web.access import WebLink

_GAP = 3


class WebLinksScreen(Screen[None]):
    """Lies over the monitor until a key is pressed."""

    def __init__(self, links: Sequence[WebLink]) -> None:
        super().__init__()
        self._links = links

    def on_key(self, event: Key) -> None:
        if self.is_active:
            self.app.pop_screen()

    def render(self) -> Text:
        width, height = self.size
        lines = [Text("Any key goes to the monitor, and w comes back here.", look.BREATH)]
        lines += [Text(printable(f"{link.title}: {link.url}")) for link in self._links]
        used = sum(-(-line.cell_len // max(width, 1)) for line in lines)
        if not self._links[0].has_token:
            advice = "These open on this machine alone. For a tablet, give --web HOST:PORT."
            lines.append(Text(advice, look.MUTED))
        else:
            # Where both do not fit, the patient's stays: a tablet is the harder to type on.
            fitting = (
                codes
                for codes in (_codes(self._links), _codes(self._links[-1:]))
                if used + len(codes) <= height and codes[-1].cell_len <= width
            )
            lines += next(fitting, [Text("Enlarge the terminal to see the QR codes.", look.MUTED)])
        text = Text("\n").join(lines)
        text.overflow = "fold"
        return text


def _codes(links: Sequence[WebLink]) -> list[Text]:
    """Side by side, each under its title."""
    codes = [link.qr_code() for link in links]
    lines = [Text() for _ in range(1 + max(map(len, codes)))]
    for link, code in zip(links, codes, strict=True):
        start = lines[0].cell_len and lines[0].cell_len + _GAP
        title = Text(printable(link.title), "bold")
        title.truncate(len(code[0]), overflow="ellipsis", pad=True)
        rows = (title, *(Text(row, "#ffffff on #000000") for row in code))
        for line, row in zip(lines, rows, strict=False):
            line.pad_right(start - line.cell_len)
            line.append(row)
    return lines
