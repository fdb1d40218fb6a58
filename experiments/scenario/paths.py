"""Keys that follow a path over the years."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from environment.schema.settings import KeyedError
from experiments.scenario.overrides import join_key, split_key

Paths = dict[str, dict[str, Any]]
"""By dotted key, its values by year."""
OF_THE_WHOLE_RUN = {"area", "start", "days", "step_minutes", "seed", "years", "weeks_a_year", "data_years"}


def by_dotted_key(table: Any, above: tuple[str, ...] = ()) -> Paths:
    """The same whether a key was written in quotes or as nested tables."""
    if not isinstance(table, dict) or (above and not table):
        problem = f"should give values by year, such as {{ 2026 = 5000, 2035 = 2500 }}, but is {table!r}."
        raise KeyedError(join_key(above), problem)
    years = {str(name): value for name, value in table.items() if re.fullmatch(r"(19|2\d)\d\d", str(name))}
    if above and len(years) == len(table):
        if above[0] in {*OF_THE_WHOLE_RUN, "paths", "baseline", "format", "currency", "exchange_rate", "stages"}:
            raise KeyedError(join_key(above), "it holds for the whole run. Remove its path.")
        return {join_key(above): dict(sorted(years.items()))}
    found: Paths = {}
    for name, inner in table.items():
        for dotted, values in by_dotted_key(inner, (*above, *([str(name)] if above else split_key(name)))).items():
            found[dotted] = dict(sorted((found.get(dotted, {}) | values).items()))
    return found


def value_in(year: int, path: Mapping[str, Any]) -> Any:
    """Numbers run evenly from one listed year to the next, and all else holds until then. None before the first."""
    years, values = [int(each) for each in path], list(path.values())
    if year < years[0]:
        return None
    if all(type(value) in (int, float) for value in values):
        return float(np.interp(year, years, values))
    return values[int(np.searchsorted(years, year, side="right")) - 1]
