"""The layouts that makers give their text exports. A new one is a module and a line here."""

from collections.abc import Callable
from pathlib import Path

from replay_tools.readers.text.dialects.apple_watch import apple_watch_layout
from replay_tools.readers.text.dialects.bard import bard_layout
from replay_tools.readers.text.dialects.bids import bids_layout
from replay_tools.readers.text.dialects.biopac import biopac_layout
from replay_tools.readers.text.dialects.labchart import labchart_layout
from replay_tools.readers.text.dialects.openbci import brainflow_layout, openbci_layout
from replay_tools.readers.text.dialects.straps import movesense_layout, zephyr_layout
from replay_tools.readers.text.layout import Layout

# Each takes a file's first lines, and gives None unless they are in its layout.
DIALECTS: dict[str, Callable[[Path, list[str]], Layout | None]] = {
    "BIDS": bids_layout,
    "LabChart": labchart_layout,
    "BIOPAC": biopac_layout,
    "Bard": bard_layout,
    "Apple Watch": apple_watch_layout,
    "Zephyr": zephyr_layout,
    "Movesense": movesense_layout,
    "OpenBCI": openbci_layout,
    "BrainFlow": brainflow_layout,
}
