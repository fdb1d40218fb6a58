"""`flexflock data fetch`"""

import sys
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.terminal import print_table, progress_bar

if TYPE_CHECKING:
    from environment.data.fetch.findings import Finding
    from environment.data.fetch.plan import Order
    from environment.data.fetch.store import Receipt, Store


def command(
    area: Annotated[str, typer.Option(metavar="A", help="The bidding area, such as SE3.")],
    start: Annotated[datetime, typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The run's first day.")],
    days: Annotated[int, typer.Option(min=1, max=7320, metavar="N", help="The run's length.")] = 365,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the replies and AREA.toml.")] = Path("data"),
    get: Annotated[
        str, typer.Option(metavar="LIST", help="What to get. There are also volumes, frequency, wind and load.")
    ] = "spot,imbalance,reserves,weather",
    history_days: Annotated[
        int, typer.Option(min=1, max=730, metavar="N", help="Days before the start, which forecasts learn from.")
    ] = 56,
    max_gap_h: Annotated[
        int, typer.Option(min=0, max=8784, metavar="H", help="A series with a longer gap is left out of the table.")
    ] = 24,
    place: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LAT LON", help="Where the weather is from. [default: the area's largest town]"),
    ] = None,
    server: Annotated[
        str | None, typer.Option(metavar="URL", help="Send every request, and your tokens, here instead.")
    ] = None,
) -> None:
    """Download prices and weather, and write the [data] table that reads them.

    Tokens are taken from ENTSOE_API_KEY and FINGRID_API_KEY. Run it again to resume.
    """
    from environment.areas import AREAS
    from environment.data.fetch.client import checked_server
    from environment.data.fetch.plan import Order
    from environment.data.fetch.store import Store
    from environment.schema.errors import InputError, suggest
    from experiments.scenario.files import replace_whole

    if (where := AREAS.get(area.upper())) is None:
        raise InputError(f"--area: there is no area '{area}'. {suggest(area.upper(), AREAS)}")
    if place:
        if not (54 <= place[0] <= 72 and 4 <= place[1] <= 32):
            raise InputError("--place is outside the Nordic areas. Give degrees north and east, such as 59.3 18.1.")
        where = replace(where, latitude=place[0], longitude=place[1])
    groups = tuple(group.strip() for group in get.split(","))
    order = Order(where, start.date(), days, history_days, groups, "" if server is None else checked_server(server))
    if not _fetch(order, Store(out.expanduser(), replace_whole), max_gap_h):
        raise typer.Exit(1)


def _fetch(order: "Order", store: "Store", max_gap_h: int) -> bool:
    """Whether all went well."""
    from environment.data.fetch.findings import ScenarioFile, read_back

    now = datetime.now(UTC)
    order.check(now.date())
    file = ScenarioFile(order, store)
    earlier = file.series()
    findings = read_back(order, _download(order, store, now), store.folder, max_gap_h)
    _show(findings)
    lost = [found.name for found in findings if found.has_failed and not found.keys and found.name in earlier]
    if not any(found.keys for found in findings):
        print(f"No series can be used, so {file.path} was not written.")
        return False
    if lost:
        print(f"{file.path} was left as it was, since it would lose {', '.join(lost)}. Delete it to accept that.")
        return False
    file.write(findings)
    if left_out := [found.name for found in findings if not found.keys]:
        print(f"Left out: {', '.join(left_out)}. A run does without them, or uses synthetic ones and says so.")
    print(f"The [data] table is in {file.path}. A scenario for these days takes it with --set data={file.path}")
    return not any(found.has_failed for found in findings)


def _download(order: "Order", store: "Store", now: datetime) -> dict[str, list["Receipt"]]:
    """The receipts of each series. Series that share a data set share its requests."""
    from environment.data.fetch.plan import pieces_for
    from environment.data.fetch.store import download

    wanted = {name: pieces_for(name, order) for name in order.series}
    pieces = dict.fromkeys(piece for own in wanted.values() for piece in own)
    receipts = {}
    with progress_bar("Fetching") as progress:
        progress(0, len(pieces))
        for done, receipt in enumerate(download(pieces, store, now, _say), start=1):
            receipts[receipt.piece] = receipt
            progress(done, len(pieces))
            _say(f"{done}/{len(pieces)} {receipt}")
    if any(receipt.problem for receipt in receipts.values()):
        _say("Some requests failed. The same command again asks only for what is missing.")
    return {name: [receipts[piece] for piece in own] for name, own in wanted.items()}


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _show(findings: list["Finding"]) -> None:
    import pandas as pd

    from environment.data.fetch.findings import remarks_of
    from environment.data.kinds import KINDS

    rows = [
        {
            "series": found.name,
            "source": found.service.title if found.service else "none",
            "hours": found.hours,
            "mean": found.mean,
            "unit": KINDS[found.name].unit,
            "usable": "yes" if found.keys else "no",
        }
        for found in findings
    ]
    print_table(pd.DataFrame(rows))
    for remark in remarks_of(findings):
        print(f"Note: {remark}")
    for service in dict.fromkeys(found.service for found in findings if found.service and found.hours):
        print(f"Licence of {service.title}: {service.licence}.")
