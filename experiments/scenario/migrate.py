"""Brings a scenario of an earlier format up to today's. It is the only place that knows of earlier ones.

When a key or a default changes, add what keeps a stored file's meaning to the step from the last released format.
"""

from typing import Any

from environment.rules.settings import PLAIN_RULES
from environment.schema.settings import FORMAT, KeyedError

WRITTEN_OUT = {"format", "seed", "trace", "retailer", "dso", "taxes", "markets", "forecasts"}
"""Keys that every result folder's scenario has."""
_FIRST_RESERVE_KEYS = {"minimum_bid_mw", "pricing", "slope_eur_per_mw_per_mw", "penalty_factor", "fcr_d_endurance_h"}
_IDEAL_CAR = {"min_kw": 0.0, "margin_h": 0.0}
_IDEAL_HOME = {"min_saving_eur_per_mwh": 0.0, "ev": _IDEAL_CAR, "second_ev": _IDEAL_CAR, "battery": {"standby_w": 0.0}}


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
    if has_every_key and isinstance(groups := table.get("households"), dict):
        table = table | {"households": {name: _under(group, _IDEAL_HOME) for name, group in groups.items()}}
    return table | {"format": 2}


def _under(table: Any, keys: dict[str, Any]) -> Any:
    """A table with those of these keys that it lacks. It gets no table that it does not have."""
    if not isinstance(table, dict):
        return table
    inner = {name: value for name, value in keys.items() if isinstance(value, dict)}
    plain = {name: value for name, value in keys.items() if name not in inner}
    return plain | {name: _under(value, inner.get(name, {})) for name, value in table.items()}
