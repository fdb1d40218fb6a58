"""Reads the saved replies as a run would, and writes the `[data]` table of the series that can be used."""

import tomllib
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from textwrap import wrap
from typing import Any

import pandas as pd
import tomli_w

from environment.clock import Calendar
from environment.data.fetch.client import on_one_line
from environment.data.fetch.plan import NEEDS, Order, Service, why_not_offered
from environment.data.fetch.store import Receipt, Store
from environment.data.loading import imbalance_stand_in
from environment.data.readers.hourly import SHORT_GAP_H, runs_of
from environment.data.readers.series import read
from environment.data.sources import SeriesSource
from environment.schema.errors import InputError
from environment.schema.settings import FORMAT
from environment.wording import counted


@dataclass
class Finding:
    """What was got of one series."""

    name: str
    service: Service | None = None
    """None if no service has it."""
    keys: dict[str, Any] | None = None
    """Its entry in `[data]`, if it can be used."""
    hours: int = 0
    """Those of the run that have a value."""
    mean: float = float("nan")
    remarks: list[str] = field(default_factory=list)
    has_failed: bool = False
    """Whether a request for it failed, or what came cannot be used."""


def read_back(order: Order, receipts: dict[str, list[Receipt]], folder: Path, max_gap_h: int) -> list[Finding]:
    """A finding for each series. One with a gap longer than `max_gap_h` cannot be used, nor can those that need it."""
    calendar = Calendar(order.area, order.start, order.days)
    hours = calendar.times[: calendar.hours]
    findings = []
    for name, own in receipts.items():
        if not own:
            findings.append(Finding(name, remarks=[why_not_offered(name, order.area.code)]))
            continue
        finding = Finding(name, own[0].piece.feed.service, remarks=_remarks_on(own))
        _read(finding, own, folder, hours, max_gap_h)
        finding.has_failed = finding.keys is None or any(receipt.problem for receipt in own)
        findings.append(finding)
    lacking = {finding.name for finding in findings if finding.keys is None}
    for finding in findings:
        if finding.keys and (needed := [name for name in NEEDS.get(finding.name, ()) if name in lacking]):
            finding.keys, finding.has_failed = None, True
            finding.remarks.append(f"It is saved, but a run takes it only together with {' and '.join(needed)}.")
        elif finding.name == "imbalance_price" and not finding.keys and "up_price" not in lacking:
            finding.remarks += [f"Without it, {each}" for each in imbalance_stand_in(calendar)]
    return findings


def _remarks_on(receipts: list[Receipt]) -> list[str]:
    remarks = list(dict.fromkeys(receipt.problem for receipt in receipts if receipt.problem))
    if empty := [receipt.piece for receipt in receipts if not receipt.saved and not receipt.problem]:
        periods = ", ".join(piece.period for piece in empty[:3]) + f" and {len(empty) - 3} more" * (len(empty) > 3)
        remarks.append(f"{empty[0].feed.service.title} has no data for {periods}.")
    edited = [file for receipt in receipts if receipt.saved for file in receipt.saved.edited]
    return remarks + [f"{file} was changed after it was fetched. Delete it to fetch it again." for file in edited]


def _read(finding: Finding, receipts: list[Receipt], folder: Path, hours: pd.DatetimeIndex, max_gap_h: int) -> None:
    files = [file for receipt in receipts if receipt.saved for file in receipt.saved.files]
    if not files:
        return
    piece = receipts[0].piece
    keys: dict[str, Any] = {"file": files, **piece.feed.series[finding.name]}
    source = SeriesSource.model_validate(keys, context={"folder": folder})
    try:
        reading = read(finding.name, source, piece.order.area.code, step_minutes=15)
    except InputError as error:
        finding.remarks.append(f"It is saved, but does not read: {error}")
        return
    values = reading.values.reindex(hours)
    finding.remarks += [notice[0].upper() + notice[1:] for notice in reading.notices]
    finding.hours, finding.mean = int(values.count()), float(values.mean())
    if not finding.hours:
        finding.remarks.append("No hour of the run has a value.")
        return
    start, longest_h = _longest_gap(values)
    if longest_h:
        finding.remarks.append(
            f"It lacks {counted(len(hours) - finding.hours, 'hour')}. "
            f"The longest gap is {longest_h} h from {hours[start]:%Y-%m-%d %H:%M} UTC. "
            + ("A run fills them." if longest_h <= max_gap_h else f"--max-gap-h {longest_h} would accept that.")
        )
    if longest_h <= max_gap_h:
        finding.keys = keys | ({"max_gap_h": longest_h} if longest_h > SHORT_GAP_H else {})


def _longest_gap(values: "pd.Series[float]") -> tuple[int, int]:
    """Its first row and its length."""
    gaps = [(int(start), int(stop - start)) for start, stop in runs_of(values.isna().to_numpy())]
    return max(gaps, key=lambda gap: gap[1], default=(0, 0))


def remarks_of(findings: list[Finding]) -> list[str]:
    """Each remark once, after the names of the series that it is about."""
    names: dict[str, list[str]] = {}
    for finding in findings:
        if finding.remarks:
            names.setdefault(" ".join(finding.remarks), []).append(finding.name)
    return [f"{', '.join(series)}: {remark}" for remark, series in names.items()]


class ScenarioFile:
    """One for each area. Its first line holds a digest of the rest, so that a user's own file is never replaced."""

    def __init__(self, order: Order, store: Store) -> None:
        self._order, self._store = order, store
        self.path = store.folder / f"{order.area.code}.toml"

    def series(self) -> set[str]:
        """Those that it names at present. Refuses a file that is not as it was written."""
        try:
            first_line, _, rest = self.path.read_text(encoding="utf-8", errors="replace").partition("\n")
        except FileNotFoundError:
            return set()
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}. Change --out.") from None
        if first_line != _stamp(rest):
            raise InputError(f"{self.path} has your own changes, which would be lost. Rename it, or change --out.")
        return set(tomllib.loads(rest)["data"])

    def write(self, findings: list[Finding]) -> None:
        """Name the series that can be used, under their licences and what is wrong with the others."""
        order, usable = self._order, [finding for finding in findings if finding.keys]
        services = dict.fromkeys(finding.service for finding in usable if finding.service)
        comments = [f"{service.title}: {service.licence}. {service.terms}" for service in services]
        if left_out := [finding.name for finding in findings if not finding.keys]:
            comments.append(f"Left out: {', '.join(left_out)}.")
        lines = [line for comment in (*comments, *remarks_of(findings)) for line in _comment(comment)]
        scenario = {
            "format": FORMAT,
            "area": order.area.code,
            "start": order.start,
            "days": order.days,
            "data": {finding.name: finding.keys for finding in usable},
        }
        rest = "\n".join([*lines, "", tomli_w.dumps(scenario)])
        self._store.write(self.path.name, f"{_stamp(rest)}\n{rest}".encode())


def _comment(text: str) -> list[str]:
    return wrap(on_one_line(text), 120, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False)


def _stamp(rest: str) -> str:
    digest = sha256(rest.encode()).hexdigest()[:12]
    return f'# Written by `flexflock data fetch` ({digest}). Use it in your own scenario with data = "PATH".'
