"""What goes into a paper besides the tables: two figures, and a methods paragraph."""

from collections.abc import Callable
from pathlib import Path

from fwave.figure import JournalFigure
from fwave.studies import course_plot, forest, forest_plot, methods_text
from fwave.studies.findings import Review

FIGURES: dict[str, Callable[[Review], JournalFigure]] = {
    "course": lambda review: course_plot.draw(review.results),
    "forest": lambda review: forest_plot.draw(forest.forests(review)),
}


def write(review: Review, out: Path) -> None:
    """Write methods.txt, and each figure as PDF and SVG."""
    text = methods_text.text(review)
    (out / "methods.txt").write_text(text, encoding="utf-8")
    for name, draw in FIGURES.items():
        figure = draw(review)
        figure.savefig(out / f"cohort-{name}.pdf")
        figure.set_layout_engine("none")  # the layout is found, and finding it is the slow part
        figure.savefig(out / f"cohort-{name}.svg")
