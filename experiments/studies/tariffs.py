"""What real network tariffs, and Norway's price support, do to the same homes."""

from datetime import date
from functools import partial
from typing import Any

import pandas as pd

from environment.areas import AreaCode
from environment.rules.book import Rules
from environment.rules.published import known_days
from environment.rules.tariffs import TariffSettings, presets
from environment.schema.settings import key
from experiments.report.intervals import over_seeds
from experiments.results.results import Results
from experiments.simulation import Simulation
from experiments.studies._population import PartlyResponsive
from experiments.study import Keys, Tables, grid

_KINDS = {"flat": "flat", "row_house": "row_house", "detached": "detached", "detached_with_car": "detached"}
_NORWEGIAN, _SUPPORTED = "no_capacity_steps", ("support", "norgespris")
_SUPPORT = ("support_share", "support_above_eur_per_mwh", "support_by", "support_cap_kwh_per_month")


class Tariffs(PartlyResponsive, name="tariffs"):
    """What real network tariffs and Norgespris do to bills, to the gain from responding and to the peak."""

    quick = {"days": 3, "households": 12, "seeds": 1}
    run_notices = None

    area: AreaCode = key("SE3", "The bidding area. Its country's kinds of home and taxes hold in all cases.")
    start: date = key(date(2025, 4, 1), "The first market day.")
    households: int = key(100, "Homes on the feeder: a quarter of each kind, or a scenario's.", ge=4, le=1_000_000)
    tariff: TariffSettings | None = key(None, "A tariff of your own, to set beside the others.")
    equal_revenue: bool = key(True, "Whether each tariff is scaled to bring in from passive homes what the flat does.")
    preset: None = key(None, "Not used: the homes are of four kinds.")

    def case(self, tariff: str, behaviour: str, scale: float, share: float = 1.0) -> Keys:
        """Support follows Norway's newest rules in any area and year. The other cases have none."""
        contract = "norgespris" if tariff == "norgespris" else "spot"
        groups = {
            name: {"preset": f"{self.area[:2].lower()}_{kind}", "count": (self.households + place) // len(_KINDS)}
            | {"behaviour": behaviour, "contract": contract, "appliances": {}}
            | ({"ev": {}} if name.endswith("car") else {})
            for place, (name, kind) in enumerate(_KINDS.items())
        }
        if self.population:
            groups = self.groups(self.households, {}, behaviour, contract=contract, tariff=None)
        groups = {name: group | {"responsive_share": share} for name, group in groups.items()}
        fees = {"flat": TariffSettings(), "own": self.tariff}.get(tariff)
        fees = fees or TariffSettings.model_validate({"preset": tariff if tariff in presets() else _NORWEGIAN})
        keys: dict[str, Any] = {"households": groups, "dso.tariff": fees.times(scale), "rules.support_share": 0.0}
        for name in (*_SUPPORT, "norgespris_eur_per_mwh") if tariff in _SUPPORTED else ():
            keys |= {f"rules.{name}": rule.value} if (rule := Rules("NO1").on(name, known_days()[1])) else {}
        return keys

    def scaled_case(self, scales: dict[str, float], behaviour: str, share: float, tariff: str) -> Keys:
        return self.case(tariff, behaviour, scales[tariff], share)

    def measure(self, model: Simulation, results: Results) -> Keys:
        """Network fees are without VAT."""
        homes, paid_eur = results.households, model.households.paid_eur
        homes = homes[["group", "import_kwh"]].assign(
            cost_eur=homes["bill_eur"] - homes["left_value_eur"],
            discomfort_eur=homes["heating_discomfort_eur"] + homes["battery_wear_eur"],
            network_eur=sum(paid_eur.get(item, 0.0) for item in ("network_tariff", "peak_tariff", "fixed_tariff")),
        )
        load_kw = results.hourly["load_kwh"] / len(homes)
        peaks = {"peak_kw": load_kw.max(), "daily_peak_kw": load_kw.groupby(model.calendar.market_day).max().mean()}
        return {"homes": homes, **dict(homes.filter(like="_eur").mean()), **peaks}

    def scales(self) -> dict[str, float]:
        """By tariff, the factor on all its fees."""
        scales = dict.fromkeys(["flat", *presets(), *["own"] * bool(self.tariff)], 1.0)
        if self.equal_revenue:
            flat_eur = self.mean("network_eur", self.case("flat", "passive", 1.0))
            for tariff in list(scales)[1:]:
                scales[tariff] = self.solve("network_eur", flat_eur, partial(self.case, tariff, "passive"), 1.0, 0.5)
        return scales | dict.fromkeys(_SUPPORTED, scales[_NORWEGIAN])

    def tables(self) -> Tables:
        scales = self.scales()
        passive, active, partly = (
            self.run_cases(grid(tariff=scales), partial(self.scaled_case, scales, how, share))
            for how, share in (("passive", 1.0), ("price_responsive", 1.0), ("price_responsive", self.responsive_share))
        )
        before, after, homes = passive["runs"], active["runs"], passive["homes"]
        runs = before[["tariff", "seed"]].assign(
            passive_bill_eur=before["cost_eur"],
            passive_network_eur=before["network_eur"],
            gain_eur=before["cost_eur"] - after["cost_eur"],
            network_saving_eur=before["network_eur"] - after["network_eur"],
            discomfort_eur=after["discomfort_eur"] - before["discomfort_eur"],
            passive_peak_kw=before["peak_kw"],
            partly_responsive_peak_kw=partly["runs"]["peak_kw"],
            responsive_peak_kw=after["peak_kw"],
            passive_daily_peak_kw=before["daily_peak_kw"],
            partly_responsive_daily_peak_kw=partly["runs"]["daily_peak_kw"],
            responsive_daily_peak_kw=after["daily_peak_kw"],
            scale=before["tariff"].map(scales),
        )
        sums = homes.groupby(["tariff", "seed"])[["network_eur", "import_kwh"]].transform("sum")
        over_flat_eur = homes["network_eur"] - homes["import_kwh"] * sums["network_eur"] / sums["import_kwh"]
        homes = homes[["tariff", "group", "seed"]].assign(
            passive_bill_eur=homes["cost_eur"],
            over_flat_eur=over_flat_eur,
            paying_more_share=over_flat_eur > 0.005,
            gain_eur=homes["cost_eur"] - active["homes"]["cost_eur"],
        )
        groups = homes.groupby(["tariff", "group", "seed"], sort=False, as_index=False).mean()
        tables = {"results": over_seeds(runs, ["tariff"]), "groups": over_seeds(groups, ["tariff", "group"])}
        sources = pd.DataFrame(presets()).T.reset_index(names="tariff")
        return tables | {"runs": runs, "_homes": homes.assign(saving_eur=-over_flat_eur), "_sources": sources}


STUDY = Tariffs

if __name__ == "__main__":
    STUDY.main()
