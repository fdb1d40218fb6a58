"""Scenarios as people type them."""

import pytest

from environment import InputError
from experiments import Scenario

HOMES = "[households.h]\ncount = 2\n"


def loaded(tmp_path, text, values=None):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    return Scenario.load(tmp_path / "s.toml", values)


def test_codes_are_read_in_any_letter_case(tmp_path):
    scenario = loaded(tmp_path, 'area = "se3"\ncurrency = "dkk"')
    assert (scenario.area, scenario.currency, scenario.with_values({"area": "No1"}).area) == ("SE3", "DKK", "NO1")


@pytest.mark.parametrize(
    ("text", "values", "said"),
    [
        (f"{HOMES}enrolled = 0,5", None, r"line 3.*write 0\.5"),
        (f"{HOMES}ev = {{ share = 0,5 }}", None, r"write 0\.5"),
        (f"{HOMES}enrolled = 50%", None, r"write 50% as 0\.5"),
        (f'{HOMES}enrolled = "50 %"', None, r"write 50% as 0\.5"),
        (HOMES, {"households.h.ev.share": "0,5"}, r"ev\.share.*write 0\.5"),
        (HOMES, {"households.h.base_load_kwh_per_year": "2500,5"}, r"write 2500\.5"),
        (r'data.spot_price = "C:\Users\me\spot.csv"', None, "backslash"),
        (r'data.spot_price = "data\new\today.csv"', None, "spot_price.*backslash"),
        (r'data = "files\table.toml"', None, "backslash"),
    ],
)
def test_a_slip_is_named(tmp_path, text, values, said):
    with pytest.raises(InputError, match=said):
        loaded(tmp_path, text, values)


def test_set_completes_a_table_and_its_paths_stay_relative_to_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    text = f'data.load = "load.csv"\n{HOMES}[dso.network]\npower_factor = 1'
    assert loaded(tmp_path, text, {"dso.network.preset": "rural"}).dso.network.power_factor == 1
    scenario = loaded(tmp_path, text, {"dso.network.file": "case.m"})
    assert scenario.dso.network.file.file == (str(tmp_path / "here" / "case.m"),)
    assert scenario.data.load.file == (str(tmp_path / "load.csv"),)
    with pytest.raises(InputError, match="set `preset`"):
        loaded(tmp_path, text, {"days": 3})
