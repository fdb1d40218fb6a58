"""From what a user asks for to the requests that get it, by the services that `services.toml` describes."""

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from itertools import groupby
from pathlib import Path
from string import Template
from urllib.parse import quote, urlencode
from zoneinfo import ZoneInfo

from environment.areas import MARKET_TIMEZONE, Area
from environment.data.kinds import GROUPS
from environment.schema.errors import InputError, suggest

DAY = timedelta(days=1)
_FIRST_START = date(1980, 1, 1)
NEEDS = dict.fromkeys((*GROUPS["imbalance"], *GROUPS["volumes"]), ("spot_price", "up_price", "down_price"))
"""The series without which a scenario refuses another."""


@dataclass(frozen=True)
class Token:
    """The environment variable that holds a user's token, and the header or the parameter in which it is sent."""

    variable: str
    header: str = ""
    parameter: str = ""


@dataclass(frozen=True, eq=False)
class Service:
    """One publisher's interface. The head of `services.toml` explains the fields."""

    title: str
    origin: str
    licence: str
    terms: str
    pause_s: float
    months: int
    time_format: str
    query: dict[str, str]
    suffix: str = ".json"
    rows: int = 0
    rows_at: list[str] = field(default_factory=list)
    total_at: list[str] = field(default_factory=list)
    codes: dict[str, str] = field(default_factory=dict)
    token: Token | None = None


@dataclass(frozen=True, eq=False)
class Feed:
    """One data set of a service."""

    service: Service
    folder: str
    path: str
    areas: list[str]
    series: dict[str, dict[str, str]]
    months: int
    query: dict[str, str] = field(default_factory=dict)
    since: date = date.min
    until: date = date.max
    later: dict[str, date] = field(default_factory=dict)
    most_days: int = 10_000


@cache
def _feeds() -> tuple[Feed, ...]:
    feeds = []
    for facts in tomllib.loads(Path(__file__).with_name("services.toml").read_text(encoding="utf-8")).values():
        data_sets, token = facts.pop("feeds"), facts.pop("token", None)
        service = Service(**facts, token=Token(**token) if token else None)
        feeds += [Feed(service, **({"months": service.months} | data_set)) for data_set in data_sets]
    return tuple(feeds)


def _offers(series: str, area: str) -> Iterator[tuple[list[Feed], date, date]]:
    """For each service that has a series, the best first: the data sets that hold it in turn, and its days."""
    having = (feed for feed in _feeds() if series in feed.series and area.startswith(tuple(feed.areas)))
    for feeds in (list(own) for _, own in groupby(having, lambda feed: feed.service)):
        yield feeds, feeds[0].later.get(series, feeds[0].since), feeds[-1].until


@dataclass(frozen=True)
class Order:
    """A run for which data is wanted. Its weather is that of the area's latitude and longitude."""

    area: Area
    start: date
    days: int
    history_days: int
    groups: tuple[str, ...]
    server: str = ""
    """An origin that stands in for those of all services."""

    @property
    def last_day(self) -> date:
        """The run's last market day."""
        return self.start + (self.days - 1) * DAY

    @property
    def series(self) -> list[str]:
        """Those that were asked for, and those that they need."""
        asked = [name for group in self.groups for name in GROUPS[group]]
        wanted = {*asked, *(needed for name in asked for needed in NEEDS.get(name, ()))}
        return [name for names in GROUPS.values() for name in names if name in wanted]

    def check(self, today: date) -> None:
        """Refuses what cannot be fetched. For days to come, services answer with errors or placeholders."""
        for group in self.groups:
            if group not in GROUPS:
                raise InputError(f"--get: there is no '{group}'. {suggest(group, GROUPS)}")
        if not _FIRST_START <= self.start < today:
            raise InputError(f"--start must be from {_FIRST_START} to yesterday, {today - DAY}.")
        if self.last_day >= today:
            raise InputError(
                f"The period ends on {self.last_day}, and only days before today can be fetched. "
                f"Set --days to {(today - self.start).days} or fewer."
            )


@dataclass(frozen=True)
class Piece:
    """One request: some whole market days of a data set."""

    order: Order
    feed: Feed
    first: date
    last: date

    @property
    def period(self) -> str:
        """Its days, for a message."""
        return f"{self.first} to {self.last}"

    @property
    def stem(self) -> str:
        """The path of its reply within the folder, without a suffix."""
        return f"{self.order.area.code}/{self._filled(self.feed.folder)}/{self.first}_{self.last}"

    @property
    def url(self) -> str:
        """Its address, without any token."""
        service = self.feed.service
        query = {name: self._filled(value) for name, value in (service.query | self.feed.query).items()}
        return f"{self.order.server or service.origin}{self.feed.path}?{urlencode(query, quote_via=quote)}"

    def halves(self) -> tuple["Piece", "Piece"]:
        """The same days as two requests."""
        middle = self.first + (self.last - self.first).days // 2 * DAY
        return replace(self, last=middle), replace(self, first=middle + DAY)

    def _filled(self, template: str) -> str:
        service, area, end = self.feed.service, self.order.area, _midnight(self.last + DAY)
        times = {
            "start": _midnight(self.first),
            "end": end,
            "last_second": end - timedelta(seconds=1),
            "first_day": self.first,
            "last_day": self.last,
        }
        return Template(template).substitute(
            {name: moment.strftime(service.time_format) for name, moment in times.items()},
            area=area.code,
            code=service.codes.get(area.code),
            latitude=area.latitude,
            longitude=area.longitude,
            rows=service.rows,
        )


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), ZoneInfo(MARKET_TIMEZONE)).astimezone(UTC)


def pieces_for(series: str, order: Order) -> list[Piece]:
    """The requests for a series, to the first service that covers the run, if any does."""
    for feeds, since, until in _offers(series, order.area.code):
        if since <= order.start and order.last_day <= until:
            return [piece for feed in feeds for piece in _pieces_of(feed, order)]
    return []


def why_not_offered(series: str, area: str) -> str:
    """For a series that has no requests: the days on which there would be some."""
    spans = [
        f"from {feeds[0].service.title} only"
        + f" from {since}" * (since > date.min)
        + f" until {until}" * (until < date.max)
        for feeds, since, until in _offers(series, area)
    ]
    if not spans:
        return f"Flexflock knows no service that has it for {area}."
    return f"It can be fetched {', and '.join(spans)}."


def _pieces_of(feed: Feed, order: Order) -> Iterator[Piece]:
    """They are cut at the calendar's months, so that another period can use the same replies."""
    first, last = max(order.start - order.history_days * DAY, feed.since), min(order.last_day, feed.until)
    while first <= last:
        months_so_far = first.year * 12 + first.month - 1
        year, month = divmod(months_so_far - months_so_far % feed.months + feed.months, 12)
        following = min(date(year, month + 1, 1), first + feed.most_days * DAY)
        yield Piece(order, feed, first, min(last, following - DAY))
        first = following
