"""The distribution system operator: its grid, its costs and its contracts with an aggregator."""

from agents.dso.operator import Dso, DsoSettings

__all__ = ["Dso", "DsoSettings"]
