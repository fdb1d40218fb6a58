"""A report: the finding first, then sections of text, tables and figures."""

import base64
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.text import Text

from environment.wording import printable
from experiments.report.names import format_cell
from experiments.report.style import styled

VECTOR_FORMATS = {"pdf": "CreationDate", "svg": "Date"}
"""Each with the key of the date that is left out, so that the same figure gives the same file."""


@dataclass(frozen=True)
class Chart:
    name: str
    """The stem of its files in `figures/`."""
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Section:
    heading: str
    parts: list[str | pd.DataFrame | Chart]
    """Paragraphs of plain text, tables (shown without their index) and figures, in order."""


@dataclass(frozen=True)
class Page:
    title: str
    finding: str
    source: str
    """One line on where the data came from. A figure says only whether any of it is synthetic."""
    sections: list[Section]
    notices: list[str] = field(default_factory=list)
    brief: str = ""
    """What else a hurried reader should know. It opens the sections."""
    leading: int = 0
    """How many sections come before the source and the notices."""

    def save(self, folder: Path) -> None:
        """Write `report.html`, and each figure as PNG, PDF and SVG in `figures/`."""
        (folder / "figures").mkdir(exist_ok=True)
        pictures = {
            part.name: self._draw(part, folder / "figures")
            for section in self.sections
            for part in section.parts
            if isinstance(part, Chart)
        }
        engine = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
        )
        engine.filters["cell"] = format_cell
        engine.tests |= {"table": lambda part: isinstance(part, pd.DataFrame), "figures": _holds_numbers}
        html = engine.get_template("page.html").render(page=self, pictures=pictures)
        (folder / "report.html").write_text(printable(html), encoding="utf-8")

    def tables(self) -> list[pd.DataFrame]:
        return [part for section in self.sections for part in section.parts if isinstance(part, pd.DataFrame)]

    def credit(self, figure: Figure) -> Text:
        """Mark a figure that rests on synthetic data, since it may be passed on alone."""
        with styled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            figure.draw_without_rendering()
            text = "Synthetic data was used." if "SYNTHETIC" in self.source else ""
            below = min(figure.get_tightbbox().y0 - 0.08, 0.0) / figure.get_figheight()
            return figure.text(0.005, below, text, size=7, color="#666666", va="top")

    def _draw(self, chart: Chart, folder: Path) -> str:
        credit = self.credit(chart.figure)
        with styled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            chart.figure.set_layout_engine("none")  # the credit has laid it out, and each format would do so again
            box = chart.figure.get_tightbbox().padded(0.1)
            chart.figure.savefig(folder / f"{chart.name}.png", dpi=130, bbox_inches=box)
            for suffix, date_key in VECTOR_FORMATS.items():
                chart.figure.savefig(folder / f"{chart.name}.{suffix}", bbox_inches=box, metadata={date_key: None})
        if (svg := folder / f"{chart.name}.svg").exists():
            svg.write_text(printable(svg.read_text(encoding="utf-8")), encoding="utf-8")
        credit.remove()
        return base64.b64encode((folder / f"{chart.name}.png").read_bytes()).decode()


def _holds_numbers(column: "pd.Series[Any]") -> bool:
    """As numbers, or written out with their intervals."""
    return all(re.fullmatch(r"[-\d,.±()% ]*", format_cell(value)) for value in column)
