"""What a run did to the prices of energy in the real area, and so to its other consumers and producers."""

import numpy as np
import pandas as pd

from environment.model import World

_WIDER = 1.1
_MUCH_MW = 200.0
"""About what the TSO activates in a busy hour."""


def moved_prices(model: World, cable_limit_mw: float | None = None) -> dict[str, float]:
    """The summary's section, in real MW and euros, against the passive twin. Empty if the run takes prices.

    The other consumers keep their load. The area's plants and cables sell along their curve.
    Once a cable to them has been full, the model's prices are not theirs.
    """
    if not (model.now and (passive := model.trades if model.is_history else model.passive_trades())):
        return {}
    past, scale, own = slice(model.now), model.rules.scale, model.trades
    spot, historical = own.spot_eur_per_mwh[past], passive.spot_eur_per_mwh[past]
    added_mw = np.abs(own.imbalance_mwh - passive.imbalance_mwh)[past] * scale / model.step_h
    days = pd.DataFrame({"run": spot, "history": historical}).groupby(model.calendar.market_day[past])
    ranges = (days.max() - days.min()).mean()
    if ranges["run"] > _WIDER * ranges["history"]:
        model.note_once(
            f"The market overshoots: spot prices ranged over {ranges['run']:.0f} EUR/MWh a day, against "
            f"{ranges['history']:.0f} with passive homes."
        )
    if added_mw.mean() > _MUCH_MW:
        model.note_once(
            f"The load swings past what was bought for it, by {added_mw.mean():,.0f} MW on average and up to "
            f"{added_mw.max():,.0f} MW. The price of so much imbalance is extrapolated."
        )
    figures = {
        "spot_price_change_eur_per_mwh": float((spot - historical).mean()),
        "daily_range_eur_per_mwh": float(ranges["run"]),
        "passive_daily_range_eur_per_mwh": float(ranges["history"]),
        "added_imbalance_mw": float(added_mw.mean()),
        "most_added_imbalance_mw": float(added_mw.max()),
    }
    if cable_limit_mw is not None and np.abs(own.day_ahead_mwh).max() >= cable_limit_mw * model.step_h * (1 - 1e-6):
        return figures
    others_mwh = model.data["load"].values[past] * model.step_h - scale * passive.load_mwh[past]
    if others_mwh.mean() < 0:
        model.note_once("The homes take more than the whole area does, so the markets' slopes are stretched far.")
    others_mwh = np.maximum(others_mwh, 0.0)
    sold_mwh = others_mwh + scale * (passive.day_ahead_mwh + own.day_ahead_mwh)[past] / 2
    return figures | {
        "other_consumers_gain_eur": float((historical - spot) @ others_mwh),
        "other_producers_gain_eur": float((spot - historical) @ sold_mwh),
    }
