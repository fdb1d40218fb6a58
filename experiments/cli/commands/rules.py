"""`flexflock rules`"""

from datetime import date, datetime
from typing import Annotated

import typer

from experiments.cli.terminal import print_table


def command(
    area: Annotated[str, typer.Option(metavar="A", help="The bidding area, such as NO1.")],
    day: Annotated[
        datetime | None, typer.Option("--date", formats=["%Y-%m-%d"], metavar="DATE", help="Today if left out.")
    ] = None,
) -> None:
    """Show the taxes and market rules of an area on one day, with their sources."""
    from environment.areas import AREAS
    from environment.rules.book import Rules
    from environment.rules.settings import rule_names
    from environment.schema.errors import InputError, suggest
    from experiments.report.summary_tables import rule_tables

    if area.upper() not in AREAS:
        raise InputError(f"--area {area}: there is no such bidding area. {suggest(area.upper(), AREAS)}")
    rules, when = Rules(area.upper()), day.date() if day else date.today()
    found = {name: rule for name in rule_names() if (rule := rules.on(name, when))}
    unsold = {name.partition(".")[0] for name, rule in found.items() if name.endswith(".bought") and not rule.value}
    rows = [
        vars(rule) | {"rule": name, "since": "" if rule.since == date.min else str(rule.since)}
        for name, rule in found.items()
        if name.endswith(".bought") or name.partition(".")[0] not in unsold
    ]
    print(f"The rules of {rules.area} on {when}. Amounts are without VAT.")
    for table in rule_tables(rows):
        print_table(table)
    for notice in rules.notices(when, when):
        print(f"Note: {notice}")
