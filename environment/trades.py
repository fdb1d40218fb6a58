"""What a run has traded, in the form in which another run's markets take it for history."""

import numpy as np

from environment.clock import Calendar
from environment.rules.settings import PRODUCTS


class Trades:
    """All parties' volumes together, in the simulated homes' own size. A purchase, or a shortage, is positive."""

    def __init__(self, calendar: Calendar) -> None:
        self.day_ahead_mwh, self.balancing_mwh, self.imbalance_mwh, self.load_mwh = np.zeros((4, calendar.steps))
        """By step. The load is the homes'."""
        self.spot_eur_per_mwh = np.zeros(calendar.steps)
        self.reserve_mw = np.zeros((len(PRODUCTS), calendar.hours))
        """Products by hours: what was sold."""
