"""Brings a scenario of an earlier format up to today's. It is the only place that knows of earlier ones.

When a key or a default changes, add what keeps a stored file's meaning to the step from the last released format.
"""

from typing import Any

from environment.rules.settings import PLAIN_RULES
from environment.schema.settings import FORMAT, KeyedError

WRITTEN_OUT = {"format", "seed", "trace", "retailer", "dso", "taxes", "markets", "forecasts"}
"""Keys that every result folder's scenario has."""
_FIRST_RESERVE_KEYS = {"minimum_bid_mw", "pricing", "slope_eur_per_mw_per_mw", "penalty_factor", "fcr_d_endurance_h"}


def migrated(table: dict[str, Any]) -> dict[str, Any]:
    """A table that states no format is of today's."""
    stated = table.get("format", FORMAT)
    if stated not in range(1, FORMAT + 1):
        problem = f"this Flexflock reads formats 1 to {FORMAT}, not {stated!r}. Upgrade it, or correct the number."
        raise KeyedError("format", problem)
    return _from_format_1(table) if stated == 1 else table


def _from_format_1(table: dict[str, Any]) -> dict[str, Any]:
    """Format 1 spans the time when rules got dates. A result folder from before has every key but those of rules."""
    markets = table.get("markets")
    reserve = markets.get("reserve") if isinstance(markets, dict) else None
    has_every_key = isinstance(reserve, dict) and reserve.keys() >= _FIRST_RESERVE_KEYS and table.keys() >= WRITTEN_OUT
    if has_every_key and not table.keys() & {"rules", "published_rules"}:
        table = {"rules": PLAIN_RULES, "prices_follow_year": False} | table
    return table | {"format": 2}
