"""The sites' net loads in the week, beside what their batteries expected the evening before."""

import math
from typing import cast

import numpy as np
import pandas as pd

from agents.devices.battery.battery import Batteries
from agents.devices.battery.controller import controller_of
from agents.devices.battery.site import RING_H
from experiments.studies.battery_fleet.sites import Sites


def compare(sites: Sites) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By hour for the first third, two thirds and all of the fleet; and each site's mean absolute error."""
    model = sites.model(sites.count, sites.parameters.days, {"behaviour": "peak_and_reserve"}, {})
    fleet, hours, numbers = cast(Batteries, model.fleets["battery"]), model.calendar.hours, sites.numbers()
    load_kw, forecast_kw = np.empty((2, hours, sites.count))
    for hour in range(hours):
        model.step()
        load_kw[hour, numbers] = fleet.site_load_kw
        forecast_kw[hour, numbers] = controller_of(fleet).sites.forecast_kw[hour % RING_H]
    by_hour = [
        pd.DataFrame({"sites": count, "time": model.calendar.times[:hours]}).assign(
            net_load_kw=load_kw[:, :count].sum(axis=1), forecast_kw=forecast_kw[:, :count].sum(axis=1)
        )
        for count in sorted({math.ceil(sites.count * thirds / 3) for thirds in (1, 2, 3)})
    ]
    errors = {"site": np.arange(sites.count) + 1, "forecast_mae_kw": np.abs(load_kw - forecast_kw).mean(axis=0)}
    return pd.concat(by_hour, ignore_index=True), pd.DataFrame(errors)
