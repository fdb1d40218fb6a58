"""The report of a sweep."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from environment.schema.errors import InputError, suggest
from environment.wording import counted
from experiments.report.charts import Panel, bars, chart, heat_map, lines
from experiments.report.headline import on_series
from experiments.report.intervals import half_interval
from experiments.report.names import Currency, format_cell, label, value_text
from experiments.report.page import Chart, Page, Section
from experiments.report.summary_tables import source_line
from experiments.results.folder import REPORT, check_writable, has_manifest, writing
from experiments.sweeps.measures import Contrast, explained_shares, measures_of, percentiles

BySeed = dict[str, pd.DataFrame]
"""For each measure's label, a table of variants by seeds."""
_FOLDERS = re.compile(r"""(?<![^\s"'])(?:[A-Za-z]:)?[\\/][^"'\n:]*[\\/](?=[^\\/"'])""")
_MOST_PANELS, _MOST_LINES = 3, 8
_GIVE_OR_TAKE = "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}"


class Sweep(Protocol):
    """What the report needs of `SweepResults`, which draws itself with it."""

    @property
    def runs(self) -> pd.DataFrame: ...
    @property
    def failures(self) -> pd.DataFrame: ...
    @property
    def keys(self) -> list[str]: ...
    @property
    def sampled(self) -> bool: ...
    @property
    def series(self) -> dict[str, dict[str, Any]]: ...
    @property
    def notices(self) -> list[str]: ...
    @property
    def currency(self) -> str: ...
    @property
    def exchange_rate(self) -> float: ...


@dataclass(frozen=True)
class View:
    """A user's choice of measures and axes. What is left out is chosen for them."""

    measures: tuple[str, ...] = ()
    x: str | None = None
    lines: str | None = None

    def check_keys(self, varied: list[str]) -> None:
        """Refuse an axis that is no varied key."""
        for option, key in (("--x", self.x), ("--lines", self.lines)):
            if key and key not in varied:
                raise InputError(f"{option}: '{key}' is not varied in this sweep. {suggest(key, varied)}")
        if self.x and self.x == self.lines:
            raise InputError("--x and --lines name the same key. Give each a key of its own.")


_CHOSEN_FOR_THE_USER = View()


def _without_folders(values: "pd.Series[Any]") -> "pd.Series[Any]":
    """Reports are passed on, so a path shows as its file's name. Names that then look alike are numbered."""
    names = {text: _FOLDERS.sub("", text) for text in values if isinstance(text, str)}
    if len(set(names.values())) < len(names):
        names = {text: f"{name} ({number})" for number, (text, name) in enumerate(names.items(), 1)}
    return values.replace(names) if names else values


class _Variants:
    """The sweep's variants in their given order, and each measure as a table of variants by seeds."""

    def __init__(self, results: Sweep, view: View) -> None:
        view.check_keys(results.keys)
        # A sample can draw one point twice, and that is no replication.
        runs = results.runs.drop_duplicates([*results.keys, "seed"])
        number = runs.groupby(results.keys, sort=False, dropna=False).ngroup() if results.keys else 0 * runs["seed"]
        self.keys = runs.loc[~number.duplicated(), results.keys].reset_index(drop=True).apply(_without_folders)
        self.seeds = runs["seed"].nunique()
        measures = measures_of(runs, view.measures, Currency(results.currency, results.exchange_rate))
        tables = {each.label: each.values.set_axis([number, runs["seed"]]).unstack() for each in measures}
        self.contrasts = {each.label: Contrast.of(tables[each.label], each.small) for each in measures}
        ranked = sorted(tables, key=lambda text: (not self.contrasts[text].is_clear, -self.contrasts[text].weight))
        self.by_seed = tables if view.measures else {text: tables[text] for text in ranked}
        """What changed most comes first, unless the user chose."""
        changed = [text for text in self.by_seed if self.contrasts[text].is_change] or list(self.by_seed)
        self.shown = tables if view.measures else {text: tables[text] for text in changed[:_MOST_PANELS]}

    def differences(self) -> BySeed:
        """Of the measures shown: each variant less the first, seed by seed."""
        return {text: table - table.iloc[0] for text, table in self.shown.items()}

    def name(self, row: int, keys: list[str]) -> str:
        """A variant by its values of these keys."""
        return " and ".join(f"“{label(key)}” at {value_text(self.keys[key].iloc[row])}" for key in keys)

    def table(self, by_seed: BySeed) -> pd.DataFrame:
        """A row a variant: the means, with half their 95% intervals."""
        table = self.keys.map(value_text).rename(columns=label)
        for text, own in by_seed.items():
            pairs = zip(own.mean(axis=1), half_interval(own), strict=True)
            texts = [
                f"{format_cell(mean)}{_GIVE_OR_TAKE}{format_cell(half)}".removesuffix(_GIVE_OR_TAKE)
                for mean, half in pairs
            ]
            table[text] = texts if self.seeds > 1 else own.mean(axis=1).to_numpy()
        return table


def headline(results: Sweep, most_measures: int = _MOST_PANELS, view: View = _CHOSEN_FOR_THE_USER) -> pd.DataFrame:
    """A row a variant, with the measures that changed most."""
    variants = _Variants(results, view)
    return variants.table(dict(list(variants.by_seed.items())[: max(most_measures, len(view.measures))]))


def sweep_title(results: Sweep) -> str:
    """What was varied."""
    return f"A sweep of {' and '.join(f'“{label(key)}”' for key in results.keys) or 'seeds'}"


def sweep_finding(results: Sweep, view: View = _CHOSEN_FOR_THE_USER) -> str:
    """How far the leading measure moves, and whether the seeds can tell."""
    return "No run finished." if results.runs.empty else _headline(results, _Variants(results, view))


def _headline(results: Sweep, variants: _Variants) -> str:
    return on_series(_finding(variants, results.sampled), results.series)


def _finding(variants: _Variants, is_sampled: bool) -> str:
    text, table = next(iter(variants.shown.items()))
    (name, _, unit), contrast, means = text.partition(", "), variants.contrasts[text], table.mean(axis=1)

    def amount(value: float) -> str:
        return f"{format_cell(value)} {unit}".strip()

    if not contrast.is_change:
        whose = "in every variant" if len(means) > 1 else f"as the mean of {counted(variants.seeds, 'seed')}"
        nothing = " No other measure changes either." * (
            len(means) > 1
            and len(variants.by_seed) > 1
            and not any(each.is_change for each in variants.contrasts.values())
        )
        return f"{name} is {amount(means.iloc[0])} {whose}.{nothing}"
    low, high = amount(means.iloc[contrast.low]), amount(means.iloc[contrast.high])
    if is_sampled:
        shares = explained_shares(variants.keys, means)
        cause = "The sample is too small to tell which key matters most."
        if shares is not None:
            cause = (
                f"“{label(str(shares.idxmax()))}” matters most."
                if shares.max() > 0.1
                else "No single key explains that."
            )
        return f"{name} ranges from {low} to {high} over the sample. {cause}"
    differing = [key for key, own in variants.keys.items() if own.iloc[contrast.low] != own.iloc[contrast.high]]
    to = " and ".join(value_text(variants.keys[key].iloc[contrast.high]) for key in differing)
    span = f"{name} goes from {low}, with {variants.name(contrast.low, [*map(str, differing)])}, to {high} at {to}."
    if pd.isna(contrast.half_interval):
        return f"{span} With one seed, that cannot be told from luck."
    if not contrast.is_clear:
        return f"{span} The seeds differ too much to tell that from luck."
    return f"{span} The difference is known to within {amount(contrast.half_interval)}, with 95% confidence."


def _with_means(keys: pd.DataFrame, by_seed: BySeed, x: str) -> pd.DataFrame:
    """A row a variant, in the order of a numeric `x`. `line` names its values of the other keys."""
    others, rows = keys.columns.drop(x), keys.to_dict("records")
    table = keys.assign(line=["; ".join(f"{label(key)}, {value_text(row[key])}" for key in others) for row in rows])
    for text, own in by_seed.items():
        table[text], table[f"{text}_ci95"] = own.mean(axis=1).to_numpy(), half_interval(own).to_numpy()
    return table.sort_values(x, kind="stable") if keys[x].dtype.kind in "fi" else table


def _charts(variants: _Variants, view: View, is_sampled: bool) -> list[Chart]:
    table, shown = variants.keys, variants.shown
    keys = [str(key) for key in table.columns]
    if not keys:
        return []
    free, numeric = [key for key in keys if key != view.lines] or keys, [k for k in keys if table[k].dtype.kind in "fi"]
    x = view.x or next((key for key in free if key in numeric), free[0])
    spread = f"Means of {variants.seeds} seeds, with 95% intervals." if variants.seeds > 1 else "One seed."
    draw = partial(chart, names={key: (label(key), 1) for key in keys})

    def against_x(own: pd.DataFrame, by_seed: BySeed, level: float | None = None) -> list[Panel]:
        by = "line" if len(own.columns) > 1 else None
        return lines(_with_means(own, by_seed, x), x, *by_seed, by=by, title="", level=level)

    if view.lines and len(keys) > 2 and not is_sampled:
        table, by = table[[x, view.lines]], table.groupby([x, view.lines], sort=False, dropna=False).ngroup()
        shown = {text: own.groupby(by.to_numpy()).mean() for text, own in shown.items()}
        return [draw("lines", f"{spread} The other keys are averaged over.", against_x(table[~by.duplicated()], shown))]
    charts, means = [], _with_means(table, shown, x)
    if not is_sampled and (len(keys) == 1 or means["line"].nunique() <= _MOST_LINES):
        charts.append(draw("lines", spread, against_x(table, shown)))
        if variants.seeds > 1 and len(table) > 1:
            changes = {f"Change in {text[0].lower()}{text[1:]}": own for text, own in variants.differences().items()}
            caption = f"Against the first variant, {variants.name(0, keys)}, with the 95% interval of the difference."
            charts.append(draw("differences", caption, against_x(table, changes, level=0)))
    if not is_sampled and len(keys) == len(numeric) == 2:
        (y,) = {*keys} - {x}
        charts += [draw(f"heat-map-{n}", spread, heat_map(means, x, y, text)) for n, text in enumerate(shown, 1)]
    if charts:
        return charts
    points = [lines(means, key, *shown, title="", style="dots") for key in ([view.x] if view.x else keys)]
    caption = "A point for each variant. The other keys vary too, which spreads the points."
    charts = [draw("scatter", caption, *points, columns=len(shown))]
    shares = {text: explained_shares(table, own.mean(axis=1)) for text, own in shown.items()}
    if known := {text: 100 * own for text, own in shares.items() if own is not None}:
        explained = pd.DataFrame(known).sort_values(next(iter(known)), ascending=False).reset_index(names="key")
        caption = (
            "What each key alone explains of the variance between variants. The rest is their interplay, and luck."
        )
        charts.append(draw("keys", caption, bars(explained, "key", *known, xlabel="% of the variance"), sharey=True))
    return charts


def _about_range(table: pd.DataFrame, runs: int) -> str:
    text = f"For the real homes, over the {runs:,} runs, each taken to be as likely. "
    text += "A tenth lie under P10, and a tenth over P90."
    homes, aggregator = [*(table["P90"] - table["P10"]), 0.0][:2]
    if table["Figure"][0].startswith("The homes'") and aggregator:
        text += f" The aggregator bears {aggregator / (homes + aggregator):.0%} of the two gains' ranges."
    return text


def sweep_page(results: Sweep, view: View = _CHOSEN_FOR_THE_USER) -> Page:
    """Leads with the measure that changed most, unless the view names its own."""
    failures = results.failures.apply(_without_folders)
    failed = [Section("Failed runs", [failures])] if len(failures) else []
    if results.runs.empty:
        return Page(sweep_title(results), sweep_finding(results), "", failed)
    variants = _Variants(results, view)
    sections = [Section("What changes", [*charts]) for charts in [_charts(variants, view, results.sampled)] if charts]
    spread = f"Means of {variants.seeds} seeds, ± half their 95% intervals." if variants.seeds > 1 else "One seed."
    sections.append(Section("All variants", [spread, variants.table(variants.by_seed)]))
    if variants.seeds > 1 and len(variants.keys) > 1 and not results.sampled:
        about = (
            "Each variant less the first, seed by seed. All meet the same luck, so these intervals are the narrower."
        )
        sections.append(Section("Differences", [about, variants.table(variants.differences()).iloc[1:]]))
    if len(results.runs) > 1 and len(
        spread_out := percentiles(results.runs, Currency(results.currency, results.exchange_rate))
    ):
        sections.insert(
            len(sections) > 1, Section("The range", [_about_range(spread_out, len(results.runs)), spread_out])
        )
    notices = [f"{counted(len(results.failures), 'run')} failed, and the figures leave them out."] * bool(failed)
    finding, source = _headline(results, variants), source_line(results.series)
    return Page(sweep_title(results), finding, source, sections + failed, notices + results.notices)


def save_report(results: Sweep, folder: Path, view: View = _CHOSEN_FOR_THE_USER) -> str:
    """Write the report and its figures into the sweep's folder, and return its finding."""
    page = sweep_page(results, view)
    if has_manifest(folder):
        check_writable(folder)
    else:  # nothing tells whether its report was edited
        for path in (folder / name for name in REPORT if (folder / name).exists()):
            path.rename(path.with_name(f"earlier-{path.name}"))
    with writing(folder, REPORT) as draft:
        page.save(draft)
    return page.finding
