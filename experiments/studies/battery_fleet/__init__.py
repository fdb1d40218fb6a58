"""A fleet of batteries shaves its sites' peaks and sells frequency reserve, pooled and alone."""

from environment.data.loading import check_covers
from experiments.studies.battery_fleet.earnings import earnings, margins
from experiments.studies.battery_fleet.parameters import Parameters
from experiments.studies.battery_fleet.week import forecast_errors, growing, surveyed
from experiments.study import Tables


class BatteryFleet(Parameters, name="battery-fleet"):
    """Batteries shave peaks and sell FCR, pooled and alone: reliability, earnings and the safety margin."""

    quick = {
        "sizes": [45, 90],  # with so short a history, 45 batteries are too small for the minimum bid
        "metered_sizes": [50, 200],
        "days": 3,
        "history_days": 28,
        "seeds": 1,
        "earnings": {"sites": 45, "days": 4},
        "margin": {"sizes": [10, 100], "days": 2, "step": 0.125},
    }
    run_notices = None

    def check_data(self) -> None:
        earning, margin = self.earnings, self.margin
        self.check_period((self.start, self.days), (earning.start, earning.days), (margin.start, 2 * margin.days))
        check_covers(self.data, self.area, self.start, self.days, "`start` and `days`")
        if earning.sites:
            check_covers(self.data, self.area, earning.start, earning.days, "`earnings.start` and `earnings.days`")
        if margin.sizes:
            check_covers(self.data, self.area, margin.start, 2 * margin.days, "`margin.start` and twice `margin.days`")

    def tables(self) -> Tables:
        tables, fleets = {}, surveyed(self)
        tables["results"], tables["variants"] = growing(self, fleets)
        tables["forecasts"], tables["site_errors"] = forecast_errors(fleets[0])
        if self.earnings.sites:
            tables["earnings"] = earnings(self)
        if self.margin.sizes:
            tables["margins"] = margins(self)
        return tables


STUDY = BatteryFleet
