"""What a run has traded, in the form in which another run's markets take it for history."""

import numpy as np

from environment.clock import Calendar


class Trades:
    """By step, for all parties together, in the simulated homes' own size. A purchase, or a shortage, is positive."""

    def __init__(self, calendar: Calendar) -> None:
        self.day_ahead_mwh, self.spot_eur_per_mwh, self.imbalance_mwh = np.zeros((3, calendar.steps))
        self.load_mwh = np.zeros(calendar.steps)
        """The homes'."""
