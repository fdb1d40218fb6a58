"""Scenarios and results in a notebook, recorded homes, readable messages and stages."""

import pytest
from matplotlib.figure import Figure

from environment import InputError
from experiments import Results, run
from tests.cli import flexflock
from tests.helpers import scenario

NAME = "<b>villas"
CAR = {"arrival_hour": 18, "departure_hour": 7, "energy_kwh_per_day": 15.0, "habit": 1.0}
HOMES = {"count": 4, "behaviour": "price_responsive", "enrolled": 1.0, "direct_heating": {}, "ev": CAR | {"share": 0.5}}


@pytest.fixture(scope="module")
def settings():
    keys = {"households": {"flats": {"count": 2}, NAME: HOMES | {"record": [3, 0, 1, 2]}}, "trace": True}
    return scenario(days=2, stages=True, aggregator__strategy="balancing").with_values(
        keys | {"markets.balancing.minimum_bid_mw": 0}
    )


@pytest.fixture(scope="module")
def results(settings):
    return run(settings)


def test_text_forms_are_short_and_html_forms_escape_names(settings, results):
    assert repr(settings) == "<Scenario: 6 households in DK2, 2 days from 2021-03-01, aggregator balancing, seed 1>"
    assert repr(results).startswith("<Results: 6 households in DK2, 2 days from 2021-03-01. ")
    assert "In 2 days, responding" in repr(results)
    assert len(repr(results)) < 600
    for html in (settings._repr_html_(), results._repr_html_()):
        assert "&lt;b&gt;villas" in html
        assert NAME not in html


def test_plots_are_figures_of_the_numbers(settings, results):
    figure = results.plot("load-and-price")
    assert isinstance(figure, Figure)
    assert figure.axes[0].lines[-1].get_ydata().tolist() == results.hourly["load_kwh"].tolist()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert {4, 2} <= {bar.get_width() for bar in settings.plot().axes[0].patches}
    with pytest.raises(InputError, match="Did you mean 'average-day'"):
        results.plot("average_day")


def test_recorded_homes_add_up_to_their_meters_and_their_totals(results, tmp_path):
    results.save(tmp_path / "out", report=False)
    recorded = Results.load(tmp_path / "out").recorded
    power_kw = recorded.pivot(index=["number", "time"], columns="device", values="power_kw")
    assert power_kw.drop(columns="meter").sum(axis=1).tolist() == pytest.approx(power_kw["meter"].tolist())
    homes = results.households.query("group == @NAME")
    assert power_kw["ev"].groupby("number").sum().tolist() == pytest.approx(homes["ev_kwh"].tolist())
    assert recorded.groupby("number")["indoor_c"].mean().tolist() == pytest.approx(homes["mean_indoor_c"].tolist())
    assert not recorded.equals(results.baseline_recorded)
    with pytest.raises(InputError, match="there is no home 4"):
        scenario(HOMES | {"record": [4]})


def test_an_hours_messages_name_the_homes(results, tmp_path):
    results.save(tmp_path / "out", report=False)
    status, printed, _ = flexflock("messages", tmp_path / "out", "2021-03-01 19:00", "--party", "ev")
    assert (status, printed.splitlines()[0]) == (0, "2021-03-01 19:00, offers")
    owners = results.households.query("has_ev")["number"]
    assert "  EV → aggregator: offer\n" in printed
    assert all(f"      {NAME} {number}: planned " in printed for number in owners)
    assert "[" not in results.messages("2021-03-01 12:00")
    with pytest.raises(InputError, match="from 2021-03-01 00:00 to 2021-03-02 23:00"):
        results.messages("2021-04-01")


def test_stages_are_the_gains_of_separate_runs(settings, results):
    passive = run(settings.with_values({"stages": False, "baseline": {"households": {NAME: {"behaviour": "passive"}}}}))

    def gain_eur(each):
        homes = each.households
        return (homes["gain_eur"] + homes["left_value_eur"] - homes["baseline_left_value_eur"]).mean()

    stages = results.summary["stages"]
    assert stages["services"]["gain_eur"] == pytest.approx(gain_eur(passive))
    assert stages["services"]["gain_eur"] - stages["responsive"]["gain_eur"] == pytest.approx(gain_eur(results))
    assert stages["passive"]["peak_kw"] == pytest.approx(passive.summary["peaks"]["baseline_load_kw"] / 6)
