import pytest

from experiments.studies.congestion import Congestion


def test_the_remedies_on_one_feeder():
    values = {"households": 20, "start": "2021-02-01", "days": 7, "shares": 1.0, "seeds": 1, "workers": 1}
    rows = Congestion.run(values | {"responsive_share": 1}).tables["details"].set_index("remedy")
    overload_kwh, reinforced = rows["overload_kwh"], rows.loc["reinforcement"]
    assert overload_kwh["peak_tariff"] < overload_kwh["option_relief"] < overload_kwh["nothing"]
    assert reinforced["peak_loading"] == pytest.approx(0.95)
    added_kw = 20 * 5 * (rows.loc["nothing", "peak_loading"] / 0.95 - 1)
    assert 0.8 < reinforced["dso_outlay_eur"] / (added_kw * 40 * 7 / 365) < 1, "less the losses that it saves"
    assert rows["total_cost_eur"].to_numpy() == pytest.approx(-rows.filter(regex="gain_eur$").sum(axis=1), abs=1e-6)
