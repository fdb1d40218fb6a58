"""The experiment's report."""

import math

import pandas as pd

from environment.data.dataset import SYNTHETIC
from environment.wording import counted
from experiments.report.page import Chart, Page, Section
from experiments.report.spread import with_intervals
from experiments.report.summary_tables import source_line
from experiments.studies._papers import ABOUT_MARKETS
from experiments.studies.battery_fleet import figures
from experiments.studies.battery_fleet.earnings import OPTIMISED, PARTS, RULES
from experiments.studies.battery_fleet.parameters import Parameters
from experiments.studies.battery_fleet.sites import main_population
from experiments.studies.battery_fleet.week import BASE
from experiments.sweeps.cases import Provenance

# Darle and Lindqvist (2021), sections 6 and 7.4.1 and tables 6 to 9. Their spare capacity is 0.4 to 0.5 kW.
_PUBLISHED_BY_VARIANT_KW = {
    BASE: figures.PUBLISHED_SHAVED_KW,
    "Threshold -10%": {"aggregated": 127.4, "alone": 111.8},
    "Threshold +10%": {"aggregated": 104.7, "alone": 83.8},
}
_PUBLISHED = {
    "Lone bids accepted, %": 0.0,
    "Aggregated bids accepted, %": None,
    "Shortfall, aggregated over alone": figures.PUBLISHED_SHORTFALL_RATIO,
    "± (95%)": None,
    "Spare capacity, kW a site": 0.45,
    "Peak shaved alone, kW": figures.PUBLISHED_SHAVED_KW["alone"],
    "Peak shaved aggregated, kW": figures.PUBLISHED_SHAVED_KW["aggregated"],
    "Hours of peak shaving (PS), %": 16.0,
    "Hours of frequency reserve (FR), %": 25.0,
    "Other hours, %": 59.0,
    "Mean forecast error, kW a site": None,
    "Mean absolute forecast error, kW a site": 2.5,
}
_RATIOS = {"shortfall_ratio": ("Shortfall ratio", 2, 1.0), "shaved_ratio": ("Shaved ratio", 2, 1.0)}
_HEADINGS = {
    "schedule": "Schedule",
    "net_eur": "Net, EUR",
    "net_eur_per_kwh": "Net, EUR/kWh",
    "capacity_eur": "Capacity, EUR",
    "penalty_eur": "Penalty, EUR",
    "peak_tariff_eur": "Peak tariff, EUR",
    "energy_eur": "Energy, EUR",
    "wear_eur": "Wear, EUR",
    "sites_eur": "Site's part, EUR",
    "left_kwh": "Left in store, kWh",
    "accepted_bid_share": "Bids accepted, %",
    "population": "Sites",
    "variant": "Variant",
    "mode": "Mode",
    "shortfall_kw": "Shortfall, kW",
    "peak_shaved_kw": "Shaved, kW",
    "spare_kw": "Spare, kW",
    "ps_share": "Hours of peak shaving, %",
    "fr_share": "Hours of reserve, %",
    "published_kw": "Published at 45, kW",
    "behaviour": "Behaviour",
    "margin": "Margin, %",
    "sold_kw_per_site": "Sold, kW a site",
    "full_delivery_share": "Hours in full, %",
    "later_full_delivery_share": "On later days, %",
}


def page(parameters: Parameters, growth: pd.DataFrame, tables: dict[str, pd.DataFrame], origin: Provenance) -> Page:
    sections = [_week(parameters, growth), _variants(tables["variants"])]
    if "forecasts" in tables:
        sections.insert(1, Section("The forecasts", [figures.forecasts(tables["forecasts"], tables["site_errors"])]))
    finding, week = _week_finding(growth)
    brief = [week]
    notices = list(origin.data_notices)
    if "earnings" in tables:
        sections.append(_earnings(parameters, tables["earnings"]))
        brief.append(_earnings_finding(tables["earnings"]))
        if parameters.earnings.days < 365:
            notices.append(
                f"Yearly earnings are scaled up from {parameters.earnings.days} days, and so is the gain from any "
                "energy that a battery began with and used up. See what is left in store."
            )
    if "margins" in tables:
        sections.append(_margins(parameters, tables["margins"]))
        brief.append(_margin_finding(parameters, tables["margins"]))
    if parameters.homes:
        notices.append(
            "Where the meter data has only one year, its other weeks stand for the year before. The week itself is "
            "left out of that history, so the four weeks before it stand for last year's peak."
        )
    loads = {"site_loads": {"source": SYNTHETIC, "synthetic": True}}
    if parameters.population:
        loads = {}
        notices += [
            ABOUT_MARKETS,
            "Every home is enrolled, follows its behaviours whatever `responsive_share` says, and gets a battery sized "
            f"by its peak in place of any of its own. That peak is from up to {parameters.history_days} earlier days "
            "with synthetic weather and prices. Shaving a peak earns money only if your tariff charges for it.",
        ]
    if parameters.homes:
        loads["metered_homes"] = {"source": parameters.homes.names, "synthetic": False}
    source = source_line(origin.series | loads)
    return Page("A battery fleet shaves peaks and sells reserve", finding, source, sections, notices, " ".join(brief))


def _pair(growth: pd.DataFrame, population: str, sites: int) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    own = growth[(growth["population"] == population) & (growth["sites"] == sites)]
    return own[own["mode"] == "aggregated"].iloc[0], own[own["mode"] == "alone"].iloc[0]


def _week_finding(growth: pd.DataFrame) -> tuple[str, str]:
    """On the bids, and on the shaving. Of the user's metered homes, if there are any."""
    population = growth["population"].iloc[-1]
    sites = int(growth["sites"][growth["population"] == population].max())
    pooled, alone = _pair(growth, population, sites)
    accepted = (
        f"{pooled['accepted_bid_share']:.0%} of their reserve bids when they bid together, and "
        f"{alone['accepted_bid_share']:.0%} when each bids alone"
    )
    if not (pooled["accepted_bid_share"] or alone["accepted_bid_share"]):
        accepted = f"none of their reserve bids, even when they bid together: {pooled['bid_kw']:,.0f} kW on average"
    return (
        f"With batteries at {counted(sites, figures.KINDS[population])}, the TSO accepts {accepted}.",
        f"Together they shave {pooled['peak_shaved_kw']:.1f} kW off the sites' peaks, and alone "
        f"{alone['peak_shaved_kw']:.1f} kW.",
    )


def _earnings_finding(table: pd.DataFrame) -> str:
    net_eur = table.set_index("schedule")["net_eur"]
    return (
        f"The mean battery, of {table['battery_kwh'].iloc[0]:.1f} kWh, earns {net_eur[RULES]:z,.0f} EUR a year by the "
        f"paper's rules, and {net_eur[OPTIMISED]:z,.0f} EUR with an optimised schedule for the same reserve."
    )


def _margin_finding(parameters: Parameters, table: pd.DataFrame) -> str:
    own = table[table["behaviour"] == table["behaviour"].iloc[0]]
    largest, aim = own.iloc[-1], f"deliver in full in {100 * parameters.margin.reliability:g}% of hours"
    fleet = f"a fleet of {largest['sites']:,} with {figures.REGISTRY[largest['behaviour']]}"
    if math.isnan(largest["margin"]):
        return f"No margin lets {fleet} {aim}."
    text = f"To {aim}, {fleet} must hold back {largest['margin']:.0%} of its bids."
    if (later := largest["later_full_delivery_share"]) < parameters.margin.reliability:
        text += f" On later days that margin was enough in only {later:.1%} of hours."
    return text


def _beside_published(growth: pd.DataFrame) -> pd.DataFrame:
    """Our fleets nearest in size to the paper's, and our largest."""
    table = pd.DataFrame({"Result": list(_PUBLISHED), "Published, 45 sites": list(_PUBLISHED.values())})
    for population, own in growth.groupby("population", sort=False):
        nearest = int(own["sites"].iloc[(own["sites"] - figures.PUBLISHED_SITES).abs().argmin()])
        for sites in dict.fromkeys((nearest, int(own["sites"].max()))):
            pooled, alone = _pair(growth, str(population), sites)
            table[counted(sites, figures.KINDS[str(population)])] = [
                100 * alone["accepted_bid_share"],
                100 * pooled["accepted_bid_share"],
                pooled["shortfall_ratio"],
                pooled["shortfall_ratio_ci95"],
                pooled["spare_kw"] / sites,
                alone["peak_shaved_kw"],
                pooled["peak_shaved_kw"],
                100 * pooled["ps_share"],
                100 * pooled["fr_share"],
                100 * (1 - pooled["ps_share"] - pooled["fr_share"]),
                pooled["forecast_me_kw"],
                pooled["forecast_mae_kw"],
            ]
    return table


def _shown(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    scaled = {name: 100 * table[name] for name in columns if _HEADINGS.get(name, "").endswith("%")}
    worded = table.assign(**scaled).replace({"behaviour": figures.REGISTRY})
    return worded[list(columns)].dropna(axis=1, how="all").rename(columns=_HEADINGS | {"sites": "Number"})


def _week(parameters: Parameters, growth: pd.DataFrame) -> Section:
    charts: list[Chart] = [
        draw(growth, population)
        for population in growth["population"].unique()
        for draw in (figures.growth, figures.reduction)
    ]
    peak = "the first day's forecast peak" if parameters.threshold_from == "first_day" else "last year's peak"
    method = (
        f"{counted(parameters.days, 'day')} from {parameters.start}, with lossless batteries; means over "
        f"{counted(parameters.seeds, 'seed')}. The threshold starts at {parameters.threshold_share:.0%} of {peak}. "
        f"Bids under {parameters.reserve.minimum_bid_mw:g} MW are not accepted. Delivery and "
        "shaving are measured as if bids of any size were bought, as in the paper. Peak shaved is the fall in each "
        "site's peak, counted down to its first threshold; a peak that activation raises counts against it."
    )
    published = (
        "The published values are Darle and Lindqvist's (Uppsala University, 2021), on 45 private Swedish sites."
    )
    return Section("Aggregated and alone", [method, *charts, published, _beside_published(growth)])


def _variants(table: pd.DataFrame) -> Section:
    published = [
        _PUBLISHED_BY_VARIANT_KW.get(variant, {}).get(mode, math.nan) if population == SYNTHETIC else math.nan
        for population, variant, mode in zip(table["population"], table["variant"], table["mode"], strict=True)
    ]
    method = (
        "The paper sets its threshold by the first day's load, and also calls it about 90% of last year's peak, so "
        "both rules are run. In the base case a battery offers no cover that could cut its own next hour of reserve "
        "(FR) short, and about half of the fleet begins an hour later than the rest. Ratios are of aggregated over "
        "alone."
    )
    columns = ("population", "sites", "variant", "mode", "accepted_bid_share", "shortfall_kw", "peak_shaved_kw")
    pooled = table[table["mode"] == "aggregated"]
    ratios = _shown(pooled, "population", "variant", "ps_share", "fr_share", "spare_kw").join(
        with_intervals(pooled, _RATIOS)
    )
    return Section(
        "Other thresholds and readings",
        [method, _shown(table.assign(published_kw=published), *columns, "published_kw"), ratios],
    )


def _earnings(parameters: Parameters, table: pd.DataFrame) -> Section:
    own, tariff = parameters.earnings, f"a peak tariff of {parameters.peak_eur_per_kw:g} EUR/kW a month"
    sites = counted(own.sites, figures.KINDS[main_population(parameters)])
    method = (
        f"{sites} for {counted(own.days, 'day')} from {own.start}, with an efficiency of {own.efficiency:g} each way, "
        f"wear of {own.wear_eur_per_mwh:g} EUR/MWh, {'your tariff' if parameters.population else tariff} "
        f"and a safety factor of {own.safety_factor:g}. Nobody sees a price before it is published. "
        "Amounts are for the mean battery and a year. The site's part includes its bonus and wear."
    )
    besides = ("net_eur_per_kwh", "sites_eur", "left_kwh", "accepted_bid_share", "full_delivery_share")
    tables = [_shown(table, "schedule", *columns) for columns in (("net_eur", *PARTS), besides)]
    return Section("Earnings", [method, figures.earnings(table), *tables])


def _margins(parameters: Parameters, table: pd.DataFrame) -> Section:
    own = parameters.margin
    method = (
        f"The margin is the share of the batteries' own FCR-N bids that the aggregator holds back. It is found by "
        f"bisection on {counted(own.days, 'day')} from {own.start}, in steps of {100 * own.step:.3g}%, and then "
        "kept for as many more. An hour counts only if all that was sold was held ready. No minimum bid applies."
    )
    columns = ("behaviour", "sites", "margin", "sold_kw_per_site", "full_delivery_share", "later_full_delivery_share")
    return Section("The safety margin", [method, figures.margins(table, own.reliability), _shown(table, *columns)])
