"""A publisher's file of something else is not passed off as the series."""

import pandas as pd
import pytest

from environment.schema.errors import InputError

FMI = "Havaintoasema;Vuosi;Kuukausi;Päivä;Aika [Paikallinen aika]"


def table(headings, cells):
    return f"Time (UTC);{headings}\n" + "".join(f"2024-01-14 0{hour}:00;{cells}\n" for hour in range(4))


@pytest.mark.parametrize(
    ("name", "headings", "cells"),
    [
        ("radiation", "Lämpötilan keskiarvo [°C];Keskituulen nopeus [m/s]", "-5;3"),
        ("temperature", "Sademäärä [mm]", "3"),
        ("radiation", "Solskenstid;Kvalitet", "300;G"),
        ("fcr_n_price", "ProductName;PriceTotalEUR", "FCR-D ned;5"),
        ("fcr_d_price", "ProductName;PriceTotalEUR", "FCR-D ned;5"),
        ("load", "Electricity production", "12"),
        ("load", "Production Type;Generation (MW)", "Solar;5"),
        ("load", "SatisfiedDemand;ImbalancePriceEUR", "3;60"),
        ("up_price", "mFRR_UpPurchased;mFRR_UpPriceEUR", "300;4"),
        ("up_price", "Ordered up-regulations from Balancing energy market in Finland", "20"),
        ("down_price", "Taajuusohjattu häiriöreservi alas, tuntimarkkinahinnat", "20"),
        ("load", "Actual Total Load [MW] - Sweden (SE)", "21000"),
    ],
)
def test_another_quantity_is_refused(reading, name, headings, cells):
    with pytest.raises(InputError, match=r"looks like|not SE3"):
        reading(table(headings, cells), name)


def test_fingrids_reserve_prices_in_finnish(reading):
    found = reading(table("Taajuusohjattu käyttöreservi, tuntimarkkinahinnat", "20.5"), "fcr_n_price", "FI")
    assert list(found.values) == [20.5] * 4


@pytest.mark.parametrize(
    ("name", "heading", "notice"),
    [
        ("load", "Electricity", "nothing says"),
        ("up_price", "SE3 Price (EUR)", "nothing says"),
    ],
)
def test_a_doubtful_column_gets_a_notice_and_a_plain_price_none(reading, name, heading, notice):
    assert notice in " ".join(reading(table(heading, "12"), name).notices)
    assert not reading(table("SE3 Price (EUR)", "12")).notices


def test_prices_with_vat_need_the_scale_that_removes_it(reading):
    with pytest.raises(InputError, match=r"includes VAT.*`scale`"):
        reading(table("Hinta c/kWh (sis. alv)", "12"))
    assert "includes VAT" in " ".join(reading(table("Hinta c/kWh (sis. alv)", "12"), scale=0.8).notices)


@pytest.mark.parametrize("area", [None, "SE1", "FI"])
@pytest.mark.parametrize("header", [FMI, "Observation station;Year;Month;Day;Time [Local time]"])
def test_fmis_local_time_is_finlands(reading, header, area):
    rows = "".join(f"Tornio;2024;1;14;0{hour}:00;-5\n" for hour in range(4))
    found = reading(f"{header};Air temperature [°C]\n{rows}", "temperature", area)
    assert found.values.index[0] == pd.Timestamp("2024-01-13 22:00", tz="UTC")


@pytest.mark.parametrize(
    ("day", "stamps"),
    [
        ("2025-10-26", [*(f"{hour:02}:00" for hour in range(3)), "02:01", *(f"{hour:02}:00" for hour in range(3, 24))]),
        ("2026-03-29", [f"{hour:02}:00" for hour in range(23)]),
    ],
)
def test_svenska_kraftnats_clock_changes_give_unbroken_hours(reading, day, stamps):
    rows = "".join(f"{day}T{stamp}:00,SN3,{number},7\n" for number, stamp in enumerate(stamps))
    content = f"time_start,zone,mfrr_cm_down_price_eur_mw,mfrr_cm_up_price_eur_mw\n{rows}"
    found = reading(content, "mfrr_down_price", timezone="Europe/Stockholm").values
    assert found.tolist() == list(range(len(stamps)))
    assert found.index.equals(
        pd.date_range(day, periods=len(stamps), freq="h", tz="Europe/Stockholm").tz_convert("UTC")
    )
