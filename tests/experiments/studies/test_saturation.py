import numpy as np
import pytest

from experiments.studies.saturation import Saturation
from tests.helpers import data_files


def test_earnings_fall_as_prices_move_and_the_tso_keeps_what_the_price_falls(tmp_path):
    spot = np.tile(np.repeat([20.0, 220.0], 12), 2)
    series = {"spot_price": spot, "up_price": spot, "down_price": spot, "fcr_n_price": np.full(48, 40.0)}
    values = {"days": 2, "fleets": [1000, 2_000_000], "data": data_files(tmp_path, "2026-01-05", **series)}
    findings = Saturation.run(values | {"rules.volume_fee_eur_per_mwh": 0}, quick=True, out=tmp_path / "out")
    table = findings.table.set_index(["prices", "service", "batteries"])
    earnings = table["earnings_eur"]
    bought_mwh, sold_mwh = 0.008 / 0.95, 0.008 * 0.95
    standby_eur = 24 * 10e-6 * spot.mean()
    cycle_eur = sold_mwh * (220 - 20) - bought_mwh * (20 + 20)
    assert earnings["fixed", "spot", 1000] == pytest.approx(2 * (cycle_eur - standby_eur))
    assert earnings["fixed", "spot", 2_000_000] == pytest.approx(earnings["fixed", "spot", 1000], rel=1e-3)
    for service in ("reserve", "fcr_d", "mfrr", "spot"):
        assert earnings["moving", service, 2_000_000] < 0.8 * earnings["moving", service, 1000]
    reserve = table.loc["moving", "reserve", 2_000_000]
    assert reserve["fcr_n_price_eur_per_mw"] == pytest.approx((40 + 47 * 9) / 48)  # they are empty in the first hour
    assert reserve["tso_saving_eur"] == pytest.approx(47 * 227 * (40 - 9))
    large = table.loc["moving", "spot", 2_000_000]
    # Each day's 16 GWh are spread over twelve hours each way, at 15.5% of the mean price for each GW.
    assert large["spread_eur_per_mwh"] == pytest.approx(200 - 0.155 * 120 * 2000 * (bought_mwh + sold_mwh) / 12, abs=2)
    assert large["imbalance_kwh"] == pytest.approx(0, abs=1e-4)
    assert f"{large['earnings_eur']:.2f} as one of 2,000,000" in " ".join(findings.page.sections[0].parts[:5])
