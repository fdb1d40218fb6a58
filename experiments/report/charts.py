"""The kinds of chart that runs, sweeps, studies, calibration and the dashboard draw with.

Each kind takes a table and the names of its columns, and gives panels. `chart` sets panels in one figure. Where a table
has `COLUMN_ci95`, that is drawn as the column's interval.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import cycle
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from experiments.report.names import Names, format_cell
from experiments.report.page import Chart
from experiments.report.style import BLACK, COLOURS, DEVICE_COLOURS, GREY, PALETTE, date_axis, figure

Columns = str | Sequence[str]
"""Of one panel."""
Series = Iterator[tuple[str, str, pd.DataFrame, str]]
"""Each has a key for its colour, a label, its rows and its column."""
_WIDE_AND_PALE = ("baseline", "meter")
"""They lie beneath, so that they show where another line agrees with them."""
_FEW_POINTS, _MOST_CLASSES, _MOST_ROWS, _MOST_CELLS = 12, 8, 20, 64
_LOSS = -0.005
ABOUT_BOXES = "A box holds half of the homes and a line nine in ten. The diamond is the mean."


class Look(Names):
    """A figure's words and colours. What has the same key has the same colour in all its panels."""

    def __init__(self, names: Mapping[str, Any]) -> None:
        super().__init__(names)
        self._colours: dict[str, str] = {}
        self.height_in = 0.0
        """The least that its panels need."""

    def colour(self, key: str) -> str:
        unused = [each for each in PALETTE if each not in self._colours.values()] or PALETTE[len(self._colours) % 8 :]
        return self._colours.setdefault(key, DEVICE_COLOURS.get(key) or unused[0])

    def series(self, table: pd.DataFrame, columns: list[str], by: str | None) -> Series:
        for value, rows in table.groupby(by, sort=False, dropna=False) if by else [("", table)]:
            for column in columns:
                parts = [self.value(by, value)] * bool(by) + [self.split(column)[0]] * (len(columns) > 1)
                key = column if len(columns) > 1 and not by else f"{value}{column * (len(columns) > 1)}"
                yield key, ", ".join(parts), rows, column

    def numbers(self, rows: pd.DataFrame, column: str) -> tuple[Any, Any]:
        """The values as they are shown, and half their intervals."""
        half = rows.get(f"{column}_ci95", 0.0 * rows[column])
        return tuple(self.factor(column) * each.to_numpy(float) for each in (rows[column], half.fillna(0.0)))

    def name_values(self, panel: Axes, side: str, columns: list[str], title: str | None) -> None:
        """A panel of one column is titled by it, unless it has a title of its own."""
        name, unit = self.split(columns[0])
        whole = self.label(columns[0]) if title is not None and len(columns) == 1 else unit
        panel.set(
            **{f"{side}label": fill(whole, 34 if side == "x" else 26)},
            title=name if title is None and len(columns) == 1 else title or "",
        )


Panel = Callable[[Axes, Look], None]


def chart(
    name: str, caption: str, *panels: list[Panel], names: Mapping[str, Any] | None = None, **layout: Any
) -> Chart:
    """`layout` may have `columns`, `height_in`, `width_in`, `own_legends`, `sharex` and `sharey`."""
    every, look = [panel for some in panels for panel in some], Look(names or {})
    columns = layout.pop("columns", len(every) if len(every) <= 3 else 2 if len(every) == 4 else 3)
    rows, height_in = -(-len(every) // columns), layout.pop("height_in", None)
    own_legends = layout.pop("own_legends", False)
    with figure(rows, columns, squeeze=False, **layout) as (canvas, axes):
        for draw, panel in zip(every, axes.flat, strict=False):
            draw(panel, look)
        for panel in axes.flat[len(every) :]:
            panel.remove()
        for panel in canvas.axes:
            panel.set_title(fill(panel.get_title("left"), 78 // columns))
            if layout.get("sharex") and panel in axes[:-1]:
                panel.set_xlabel("")
            if layout.get("sharey") and panel in axes[:, 1:]:
                panel.set_ylabel("")
            if own_legends and panel.get_legend_handles_labels()[1]:
                panel.legend(loc="center left", bbox_to_anchor=(1, 0.5))
        marks = (zip(*each.get_legend_handles_labels(), strict=True) for each in canvas.axes if not own_legends)
        entries = {text: mark for each in marks for mark, text in each}
        if entries := {text: mark for text, mark in entries.items() if text.strip()}:
            across = max(int(13 * canvas.get_figwidth() // (np.mean([*map(len, entries)]) + 9)), 1)
            canvas.legend(entries.values(), entries, loc="outside upper center", ncols=across)
        legend_in = 0.25 * -(-len(entries) // across) if entries else 0.0
        canvas.set_figheight(height_in or legend_in + rows * (look.height_in or 2.9 - 0.4 * min(rows - 1, 3)))
    return Chart(name, canvas, caption)


def _panels(
    draw: Any, table: pd.DataFrame, ys: Sequence[Columns], across: str | None, title: str | None
) -> list[Panel]:
    """One for each of `ys` and each value of `across`."""

    def facet(rows: pd.DataFrame, columns: list[str], value: Any, panel: Axes, look: Look) -> None:
        named = f"{look.split(across)[0]}: " if across and not isinstance(value, str) else ""
        draw(panel, look, rows, columns, named + look.value(across, value) if across else title)

    parts = list(table.groupby(across, sort=False)) if across else [(None, table)]
    return [partial(facet, rows, [y] if isinstance(y, str) else list(y), value) for y in ys for value, rows in parts]


def lines(
    table: pd.DataFrame,
    x: str,
    *ys: Columns,
    by: str | None = None,
    across: str | None = None,
    title: str | None = None,
    style: str = "lines",
    marks: Sequence[str] = (),
    shade: Sequence[tuple[Any, Any]] = (),
    level: float | None = None,
    **axes: Any,
) -> list[Panel]:
    """A panel for each of `ys`, with a line for each of its columns and each value of `by`.

    `across` repeats the panels for each value of that column. `style` may be `steps` or `dots`. `marks` are columns to
    show as single points, `shade` spans of `x`, and `level` a dashed line. `axes` go to `Axes.set`.
    """

    def draw(panel: Axes, look: Look, rows: pd.DataFrame, columns: list[str], title: str | None) -> None:
        places, series = _places(panel, look, rows, x), list(look.series(rows, columns, by))
        is_scale = rows[x].dtype.kind in "fiM"
        for number, (key, text, own, column) in enumerate(series):
            at, (mean, half), colour = places(own), look.numbers(own, column), look.colour(key)
            if style == "dots" or not is_scale:
                at = at if is_scale else at + 0.5 * ((number + 0.5) / len(series) - 0.5)
                panel.errorbar(at, mean, half, fmt="o", ms=4 - (len(at) > 50), lw=0.8, color=colour, label=text)
                continue
            line: Any = {"lw": 1.5 if len(at) < 200 else 0.9, "marker": "o" * (len(at) <= _FEW_POINTS), "ms": 3}
            line |= {"lw": 3.0, "alpha": 0.45, "zorder": 1} if key in _WIDE_AND_PALE else {}
            panel.plot(at, mean, color=colour, label=text, drawstyle="steps-post" if style == "steps" else None, **line)
            if half.any():
                panel.fill_between(at, mean - half, mean + half, color=colour, alpha=0.15, lw=0)
        for column, marker in zip(marks, cycle("Ds^v"), strict=False):
            panel.plot(
                places(rows), look.numbers(rows, column)[0], marker, color=BLACK, ms=5, label=look.split(column)[0]
            )
        for start, stop in shade:
            panel.axvspan(start, stop, color=GREY, alpha=0.15, lw=0)
        if level is not None:
            panel.axhline(level, color=BLACK, lw=0.7, ls="--")
        look.name_values(panel, "y", columns, title)
        panel.set(**axes)
        _with_thousands(panel.yaxis)

    return _panels(draw, table.reset_index(drop=True), ys, across, title)


def _places(panel: Axes, look: Look, rows: pd.DataFrame, x: str) -> Callable[[pd.DataFrame], Any]:
    """Numbers and times stand at their values. Anything else stands at even steps in the given order."""
    panel.set_xlabel(fill(look.label(x), 40))
    if rows[x].dtype.kind == "M":
        date_axis(panel, 9 if panel.get_gridspec().ncols == 1 else 5)  # type: ignore[union-attr]
        return lambda own: own[x].dt.tz_localize(None).to_numpy()
    if rows[x].dtype.kind in "fi":
        if x.endswith("hour") or rows[x].dtype.kind == "i":
            panel.xaxis.set_major_locator(
                MaxNLocator(6, integer=True, steps=[1, 2, 3, 6] if x.endswith("hour") else None)
            )
        return lambda own: look.factor(x) * own[x].to_numpy(float)
    values = pd.Index(rows[x].unique())
    tilt: Any = {"rotation": 25, "ha": "right"} if len(values) > 3 else {}
    texts = [fill(look.value(x, value)[-48:], 24 if tilt else 12) for value in values]
    panel.set_xticks(range(len(values)), texts, **tilt)
    panel.set_xlim(-0.5, len(values) - 0.5)
    return lambda own: values.get_indexer(pd.Index(own[x])).astype(float)


def _with_thousands(axis: Any) -> None:
    if max(map(abs, axis.get_view_interval())) >= 2000 and axis.get_scale() == "linear":
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def _rows_of(panel: Axes, look: Look, texts: list[str], row_in: float) -> None:
    """Categories from the top down."""
    panel.set_yticks(range(len(texts)), [text if len(text) < 44 else f"{text[:42]}…" for text in texts])
    panel.set_ylim(max(len(texts), 1) - 0.4, -0.6)
    panel.grid(axis="y", visible=False)
    panel.locator_params(axis="x", nbins=4)
    look.height_in = max(look.height_in, 1.1 + row_in * len(texts))
    _with_thousands(panel.xaxis)


def bars(
    table: pd.DataFrame,
    x: str,
    *ys: Columns,
    by: str | None = None,
    across: str | None = None,
    title: str | None = None,
    stacked: bool = False,
    marks: Sequence[str] = (),
    **axes: Any,
) -> list[Panel]:
    """As `lines`, with a row of bars for each value of `x`. A single bar has its number, and is red if below zero."""

    def draw(panel: Axes, look: Look, rows: pd.DataFrame, columns: list[str], title: str | None) -> None:
        values, series = pd.Index(table[x].unique()), list(look.series(rows, columns, by))
        ends, width = np.zeros((2, len(values))), 0.7 / (1 if stacked else max(len(series), 1))
        for number, (key, text, own, column) in enumerate(series):
            at, (mean, half) = values.get_indexer(pd.Index(own[x])), look.numbers(own, column)
            way, is_alone = (mean < 0).astype(int), len(series) == 1 and not by
            colour: Any = np.where(mean < 0, COLOURS["loss"] if is_alone else look.colour(key), look.colour(key))
            place, left = (at, ends[way, at]) if stacked else (at + width * (number + 0.5) - 0.35, 0.0)
            error: Any = {"xerr": half, "error_kw": {"lw": 0.8}} if half.any() and not stacked else {}
            drawn = panel.barh(place, mean, width, left, color=colour, label=text, **error)
            ends[way, at] += np.nan_to_num(mean)
            if is_alone and not marks:
                panel.bar_label(drawn, [format_cell(value) for value in mean], padding=3, size=9)
                panel.use_sticky_edges = not (mean < 0).any()
                panel.margins(x=0.3)
        if stacked or marks:
            panel.use_sticky_edges = False
        for column, fill_colour in zip(marks, cycle((BLACK, "white")), strict=False):
            point: Any = {"mfc": fill_colour, "mec": BLACK, "ms": 5, "label": look.split(column)[0]}
            panel.plot(look.numbers(rows, column)[0], values.get_indexer(pd.Index(rows[x])), "D", **point)
        panel.axvline(0, color=BLACK, lw=0.6)
        look.name_values(panel, "x", columns, title)
        _rows_of(panel, look, [look.value(x, value) for value in values], 0.3 if stacked else 0.17 + 0.11 * len(series))
        panel.set(**axes)

    return _panels(draw, table, ys, across, title)


def distribution(homes: pd.DataFrame, column: str = "net_gain_eur", *bys: str, title: str | None = None) -> list[Panel]:
    """A panel for each of `bys`: the spread of a home's gain within each of its values, and the share who lose.

    A column of many numbers is cut into quarters. `ABOUT_BOXES` tells how to read it.
    """

    def draw(by: str, panel: Axes, look: Look) -> None:
        known, texts = homes.dropna(subset=column), []
        for place, (text, rows) in enumerate(_classes(known, by, look)):
            gain = look.numbers(rows, column)[0]
            low, first, median, third, high = np.percentile(gain, [5, 25, 50, 75, 95])
            panel.plot([low, high], [place, place], color=COLOURS["gain"], lw=1)
            panel.barh(place, third - first, 0.4, first, color=COLOURS["gain"], alpha=0.45)
            panel.plot([median, median], [place - 0.2, place + 0.2], color=COLOURS["gain"])
            panel.plot(gain.mean(), place, "D", color=BLACK, ms=4)
            texts.append(text)
            share = f"{(gain < _LOSS).mean():.0%} lose: {(gain < _LOSS).sum():,} of {len(gain):,}"
            panel.annotate(share, (1.02, place), xycoords=("axes fraction", "data"), va="center", size=9)
        panel.use_sticky_edges = False
        panel.axvline(0, color=BLACK, lw=0.6)
        look.name_values(panel, "x", [column], look.label(by) if title is None else title)
        _rows_of(panel, look, texts, 0.32)

    return [partial(draw, by) for by in bys or ["group"]]


def _classes(homes: pd.DataFrame, by: str, look: Look) -> Iterator[tuple[str, pd.DataFrame]]:
    """Numbers rise. Of too many texts, the rarest are taken together."""
    values, is_number = homes[by], homes[by].dtype.kind in "fi"
    if is_number:
        values = pd.qcut(values, 4, duplicates="drop") if values.nunique() > _MOST_CLASSES else values
    elif values.nunique() > _MOST_ROWS:
        values = values.astype(object).where(values.isin(values.value_counts().index[: _MOST_ROWS - 1]), "all others")
    for value, rows in homes.groupby(values, sort=is_number, observed=True, dropna=False):
        ends = [rows[by].min(), rows[by].max()] if is_number else [value]
        yield "without" if pd.isna(ends[0]) else " to ".join(dict.fromkeys(look.value(by, end) for end in ends)), rows


def heat_map(table: pd.DataFrame, x: str, y: str, *columns: str) -> list[Panel]:
    """A panel for each of `columns`, over two others. A column of true and false has two colours."""

    def draw(column: str, panel: Axes, look: Look) -> None:
        cells = table.assign(**dict(zip(("mean", "half"), look.numbers(table, column), strict=True)))
        mean, half = (cells.pivot(index=y, columns=x, values=name) for name in ("mean", "half"))
        is_answer, is_signed = table[column].dtype.kind == "b", cells["mean"].min() < 0 < cells["mean"].max()
        colours: Any = {"cmap": "RdBu", "norm": CenteredNorm()} if is_signed else {"cmap": "cividis"}
        colours = {"cmap": "Blues", "vmin": -0.1, "vmax": 1.3} if is_answer else colours
        image: Any = panel.imshow(mean, aspect="auto", origin="lower", **colours)
        for answer, text in ((1.0, "Yes"), (0.0, "No")) if is_answer else ():
            panel.bar(0, 0, 0, color=image.cmap(image.norm(answer)), label=text)
        if not is_answer:
            panel.figure.colorbar(image, label=look.split(column)[1])
        for (row, place), value in (
            np.ndenumerate(mean.to_numpy()) if mean.size <= _MOST_CELLS and not is_answer else ()
        ):
            text = format_cell(value) + f"\n± {format_cell(half.iat[row, place])}" * bool(half.iat[row, place])
            is_dark = np.mean(image.cmap(image.norm(value))[:3]) < 0.5
            panel.text(place, row, text, ha="center", va="center", size=8, color="white" if is_dark else "black")
        for axis, name, values in ((panel.xaxis, x, mean.columns), (panel.yaxis, y, mean.index)):
            shown = range(0, len(values), -(-len(values) // (8 if len(columns) == 1 else 5)))
            axis.set_ticks(shown, [look.value(name, values[place]) for place in shown])
            axis.set_label_text(fill(look.label(name), 30))
        panel.set(title=look.split(column)[0], xlim=(-0.5, mean.shape[1] - 0.5), ylim=(-0.5, len(mean) - 0.5))
        panel.grid(visible=False)
        look.height_in = min(2.2 + 0.4 * len(mean), 7.0) if len(columns) == 1 else 3.2

    return [partial(draw, column) for column in columns]
