"""The statement, the revenue by market, the members' contracts and the workbook."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from experiments import Results, run, sweep
from experiments.report.statement import by_month
from tests.cli import flexflock
from tests.helpers import busy_scenario, data_files, scenario

FORMULA = "=1+1"
BATTERY = {"behaviour": "co_optimised", "efficiency": 1.0, "wear_eur_per_mwh": 0.0, "standby_w": 0.0}


def seller(folder, price=10.0, days=3, start="2025-06-02", homes=None, **terms):
    """Two batteries that sell FCR-D at a price that they do not move, and have nothing else to earn."""
    hours = np.ones(24 * days + 1)
    data = data_files(
        folder, start, spot_price=50 * hours, fcr_d_price=np.resize(price, len(hours)), fcr_d_activation=0 * hours
    )
    group = {"count": 2, "enrolled": 1.0, "base_load_kwh_per_year": 0.0, "battery": BATTERY} | (homes or {})
    selling = {"strategy": "frequency_reserve", "frequency_reserve": {"products": ["fcr_d"]}} | terms
    keys = {"area": "SE3", "start": start, "days": days, "data": data, "markets.real_homes_per_home": 100}
    return scenario(
        group, aggregator=selling, rules={"market_size": "unlimited", "export_credit_eur_per_mwh": 0}, **keys
    )


def test_the_statement_adds_up_to_the_real_fleets_cash_and_the_markets_to_the_aggregators_gain():
    results = run(busy_scenario(start="2021-03-30", markets__real_homes_per_home=50, aggregator__strategy="stacked"))
    statement = results.statement
    assert list(statement) == ["month", "actor", "item", "amount_eur"]
    assert statement["month"].unique().tolist() == ["2021-03", "2021-04"]
    assert statement.groupby("actor")["amount_eur"].sum().to_dict() == pytest.approx(
        dict(50 * results.actors["cash_eur"])
    )
    assert statement.groupby(["month", "item"])["amount_eur"].sum().abs().max() < 1e-6
    months = by_month(results.ledger, results.baseline_ledger, results.hourly)
    assert months.to_numpy().sum() == pytest.approx(results.actors["gain_eur"]["aggregator"])
    own = results.ledger.query("item == 'balancing'").merge(results.hourly)
    over_eur = own["amount_eur"] - own["energy_kwh"] * own["spot_price_eur_per_mwh"] / 1000
    sides_eur = over_eur[own["payee"] == "aggregator"].sum(), over_eur[own["payer"] == "aggregator"].sum()
    assert months["balancing"].sum() == pytest.approx(sides_eur[0] - sides_eur[1])
    assert sides_eur[0] > 0 > sides_eur[1]


def test_revenue_by_hand_and_how_much_of_it_the_best_days_made(tmp_path):
    by_day = np.array([10.0, 10, 10, 10, 300, 10, 10, 100, 10, 30])
    results = run(seller(tmp_path, np.repeat(by_day, 24), days=10))
    day_eur = results.hourly["fcr_d_awarded_kw"].to_numpy().reshape(10, 24).sum(axis=1) * by_day / 1000
    revenue = results.summary["revenue"]
    assert [revenue["fcr_d_eur"], revenue["revenue_eur"]] == pytest.approx([day_eur.sum()] * 2)
    assert revenue["best_days_share"] == pytest.approx(np.sort(day_eur)[-3:].sum() / day_eur.sum())
    assert revenue["days_for_half"] == 1
    assert f"The best 3 of 10 days made {revenue['best_days_share']:.0%}" in str(results._page().sections)


@pytest.mark.parametrize(
    ("terms", "paid", "borne"),
    [
        ({"bonus_share": 0, "monthly_payment_eur": 20}, lambda revenue: 20, 100),
        ({"bonus_share": 0, "revenue_share": 0.7}, lambda revenue: 0.7 * revenue, 30),
        ({"bonus_share": 0.5, "monthly_payment_eur": 4}, lambda revenue: 4 + (revenue - 4) / 2, 50),
        ({"bonus_share": 0.5, "monthly_floor_eur": 30}, lambda revenue: max(revenue / 2, 30), None),
    ],
)
def test_contracts_by_hand_and_who_bears_the_risk(tmp_path, terms, paid, borne):
    results = run(seller(tmp_path, np.repeat([5.0, 40.0], [30 * 24, 31 * 24 + 1]), 61, "2025-06-01", **terms))
    each_eur = results.statement.pivot_table("amount_eur", ["actor", "item"], "month").fillna(0.0) / 200
    revenue_eur = each_eur.loc["aggregator", "fcr_d_capacity"]
    got_eur = each_eur.loc["households.homes"].filter(regex="bonus|payment|share|floor", axis=0).sum()
    assert got_eur.tolist() == pytest.approx([paid(each) for each in revenue_eur], rel=0.01)
    assert borne is None or f"the aggregator bears {borne}% of the swings" in str(results._page().sections)


def test_a_part_of_a_month_earns_its_part_and_a_fixed_payment_keeps_members(tmp_path):
    def members(payment_eur):
        settings = seller(tmp_path, 0.0, 6, monthly_payment_eur=payment_eur)
        return run(
            settings.with_values({"enrolment": {"review_days": 2, "attention": 1.0, "threshold_eur_per_year": 50}})
        ).households

    assert members(10)[["enrolled", "monthly_payment_eur"]].to_numpy(float) == pytest.approx(np.array([[1, 2]] * 2))
    assert not members(1)["enrolled"].any()


def test_the_workbook_is_in_the_currency_and_keeps_a_users_text(tmp_path):
    settings = seller(tmp_path / "secret").with_values({"currency": "SEK", "exchange_rate": 11})
    group = settings.households["homes"].model_dump(exclude_unset=True)
    (tmp_path / "secret/spot_price.csv").rename(tmp_path / f"secret/{FORMULA}.csv")
    keys = {"households": {FORMULA + "\x07": group}, "data.spot_price": str(tmp_path / f"secret/{FORMULA}.csv")}
    (tmp_path / "fleet.toml").write_text(settings.with_values(keys).to_toml(), encoding="utf-8")
    assert flexflock("run", tmp_path / "fleet.toml", "--xlsx", "--no-report", "--out", tmp_path / "out")[0] == 0
    results, book = Results.load(tmp_path / "out"), openpyxl.load_workbook(tmp_path / "out/statement.xlsx")
    assert book.sheetnames == ["Aggregator", "Statement", "Assumptions"]
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert all(cell.data_type != "f" and "secret" not in str(cell.value) for cell in cells)
    assert f"{FORMULA}.csv" in [cell.value for cell in cells]
    *_, total = book["Aggregator"].iter_rows()
    assert total[-1].value == pytest.approx(11 * 100 * results.actors["gain_eur"]["aggregator"])
    assert "#,##0" in total[-1].number_format
    entries = pd.read_excel(tmp_path / "out/statement.xlsx", "Statement", engine="calamine")
    assert entries["SEK"].tolist() == pytest.approx((11 * results.statement["amount_eur"]).tolist())


def test_a_sweep_gives_the_range_of_the_real_fleets_revenue(tmp_path):
    scales = [0.5, 1.0, 1.5, 2.0, 4.0]
    results = sweep(seller(tmp_path / "data"), {"data.fcr_d_price.scale": scales}, out=tmp_path / "out", workers=1)
    once_eur = 100 * results.runs["revenue.revenue_eur"][1]
    assert results.percentiles.loc["Revenue from its markets, EUR"].tolist() == pytest.approx(
        once_eur * np.array([0.7, 1.5, 3.2]), rel=1e-3
    )
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert all(text in report for text in ("P10", "The best 3 days", "The aggregator bears 50%"))


def test_first_look_prints_a_screen_and_its_report_lists_the_synthetic_series_once(tmp_path):
    status, printed, _ = flexflock("run", "first-look", "--set", "days=4", "--out", tmp_path)
    assert status == 0
    assert sum(max(-(-len(line) // 80), 1) for line in printed.splitlines()) <= 30
    assert [line for line in printed.splitlines() if line.startswith("Note")] == [
        "Note: All data is synthetic. `flexflock data fetch` gets real prices."
    ]
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert report.count("FCR-N up activation") == 1
    assert report.index("Who gains and who pays") < report.index("everyone outside the model") < report.index("<img")
