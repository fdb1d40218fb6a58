"""What each key needs in order to have an effect. `doubts.py` turns these into notices."""

from collections.abc import Callable, Iterable
from datetime import timedelta
from typing import Any, NamedTuple

from agents.aggregator.aggregator import AggregatorSettings
from agents.aggregator.other_customers import OtherCustomersSettings
from agents.aggregator.service import SERVICES
from agents.aggregator.services.load_shifting import LoadShiftingSettings
from agents.aggregator.services.reserve.service import ReserveServiceSettings
from agents.aggregator.services.stacked import PARTS, StackedSettings
from agents.behaviour import DEFAULT, ChoosingSettings, tables_of
from agents.devices.battery.battery import BatterySettings
from agents.devices.device import DeviceSettings
from agents.devices.ev.vehicle import EvSettings
from agents.devices.heating.building import BuildingSettings
from agents.devices.hot_water import HotWaterSettings
from agents.population import GroupSettings
from agents.tso import TsoSettings
from environment.data.sources import DataSettings
from environment.messages import HEATERS
from environment.rules.settings import PRODUCTS
from environment.rules.tariffs import TariffSettings
from environment.schema.settings import Settings
from experiments.scenario.schema import Scenario


class Need(NamedTuple):
    keys: str
    """Of one table, with spaces between."""
    is_met: Callable[[Any, Scenario], object]
    """Given that table, and the whole scenario."""
    what: str
    """Ends the sentence "It counts only with"."""


def _when(keys: str, other: str, *values: object) -> Need:
    """Keys that need another of the same table to have one of these values."""
    written = " or ".join(f'"{value}"' if isinstance(value, str) else str(value).lower() for value in values)
    return Need(keys, lambda table, _: getattr(table, other) in values, f"{other} = {written}")


def _devices(group: GroupSettings) -> list[DeviceSettings]:
    """Those that some of its homes have, or may buy."""
    return [device for device, _ in group.devices() if device.share or (device.life_years and _decides(group))]


def _behaviours(group: GroupSettings) -> set[str]:
    bought = ["price_responsive"] * bool(getattr(group.invests, "smart_control", None))
    return {*bought, *(device.behaviour or group.behaviour for device in _devices(group))}


def _decides(group: GroupSettings) -> bool:
    return group.decisions != DEFAULT


def _reaches_a_months_end(group: GroupSettings, scenario: Scenario) -> bool:
    last = scenario.start + timedelta(scenario.days - 1)
    return not _decides(group) or last.replace(day=1) > scenario.start


def _tso_has_sellers(tso: TsoSettings, scenario: Scenario) -> bool:
    if tso.behaviour == "cautious":
        return _sells(scenario, "reserve", "frequency_reserve")
    is_active = any(not aggregator.is_idle for aggregator in scenario.aggregators.values())
    return bool(tso.behaviour == DEFAULT or is_active or scenario.producers or scenario.parties.model_extra)


def _has(group: GroupSettings, *tables: str) -> bool:
    """Whether it has one of these devices, or one of a plug-in's, which may use anything."""
    return any(device.table in tables or not _is_ours(type(device)) for device in _devices(group))


def _leaves_keys_to_preset(group: GroupSettings, _: Scenario) -> bool:
    return group.building.model_fields_set != set(BuildingSettings.model_fields)


def _exports_from_car(group: GroupSettings) -> bool:
    return any(isinstance(device, EvSettings) and device.discharge == "grid" for device, _ in group.devices())


def _sells(scenario: Scenario, *services: str) -> bool:
    """Whether an aggregator has one of these services, or one of a plug-in's."""
    chosen = [name for each in scenario.aggregators.values() for name in each.chosen]
    stacks = (each.stacked.services for each in scenario.aggregators.values() if "stacked" in each.chosen)
    in_stacks = any(set(stack) & set(services) for stack in stacks)
    return in_stacks or any(name in services or not _is_ours(SERVICES[name]) for name in chosen)


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("agents.")


def _reserve_is_sold(_: object, scenario: Scenario) -> bool:
    return _sells(scenario, "reserve", "frequency_reserve") or any(p.fcr_n_mw for p in scenario.producers.values())


def _pays_as_bid(_: object, scenario: Scenario) -> bool:
    days, given = (
        (scenario.start, scenario.start + timedelta(scenario.all_days)),
        scenario.markets.reserve.given("pricing"),
    )
    found = (rule for name in PRODUCTS for rule in scenario.dated_rules.between(f"{name}.pricing", *days, given))
    return any(rule.value == "pay_as_bid" for rule in found)


def _has_priced_device(_: object, scenario: Scenario) -> bool:
    devices = (device for group in scenario.households.values() for device, _ in group.devices())
    return bool(scenario.years) or any(device.life_years for device in devices)


def _group_of(device: DeviceSettings, scenario: Scenario) -> GroupSettings:
    return next(group for group in scenario.households.values() if getattr(group, device.table) is device)


def _may_discharge(car: EvSettings, scenario: Scenario) -> bool:
    behaviour = car.behaviour or _group_of(car, scenario).behaviour
    return car.discharge == "none" or behaviour not in ("passive", "manual", "scheduled")


def _goes_by_days(tariff: TariffSettings) -> bool:
    times = [*tariff.periods, *tariff.peak_fees, *(weight for fee in tariff.peak_fees for weight in fee.weights)]
    return tariff.kind == "time_of_use" or any(each.days != "all" for each in times)


def _has_cold_spell(data: DataSettings, scenario: Scenario) -> bool:
    spell = data.cold_spell
    return bool(
        spell
        and "temperature" not in data.sources()
        and -spell.days <= (spell.start - scenario.start).days <= scenario.days
    )


def _has_wind(_: object, scenario: Scenario) -> object:
    return scenario.dso.cable or any(plant.kind == "wind" for plant in scenario.producers.values())


def _service_tables() -> Iterable[Need]:
    for name in AggregatorSettings.further_tables():
        part = {"frequency_reserve": "reserve", "congestion_relief": "relief"}.get(name, name)
        hint = f"; the preset stacked reads [aggregator.stacked.{part}]" * (part in StackedSettings.model_fields)
        yield Need(name, lambda table, _, name=name: name in table.chosen, f'strategy = "{name}"{hint}')  # type: ignore[misc]


_SELLER = "an aggregator or a plant that sells reserve"
_PLAIN_BATTERIES = (None, "passive", "price_responsive", "dispatched")
_BY_KIND: dict[type[Settings], tuple[Need, ...]] = {
    GroupSettings: (
        Need("fixed_price_eur_per_mwh", lambda g, _: g.contract == "fixed" or _decides(g), 'contract = "fixed"'),
        Need(
            "margin_eur_per_mwh", lambda g, _: g.contract != "fixed" or _decides(g), 'contract = "spot" or "norgespris"'
        ),
        Need("decisions", _reaches_a_months_end, "a run that goes on past a month's end"),
        Need("decisions", lambda g, scenario: g.decisions != "invests" or scenario.years, "`years`"),
        Need("hourly_mean_price", lambda _, scenario: scenario.step_minutes == 15, "step_minutes = 15"),
        Need(
            "export_fee_eur_per_mwh",
            lambda g, _: g.meters or _has(g, "pv", "battery") or _exports_from_car(g),
            "pv or a battery",
        ),
        Need("export_limit_kw", lambda g, _: _has(g, "pv", "battery") or _exports_from_car(g), "pv or a battery"),
        Need("base_load_profile", lambda g, _: not g.base_load_shape, "no `base_load_shape`"),
        Need("base_load_noise base_load_profile base_load_shape", lambda g, _: not g.meters, "no `meters`"),
        Need("preset", _leaves_keys_to_preset, "a group that does not set every key itself, as a result folder's does"),
        Need("persons", lambda g, _: _has(g, "hot_water"), "hot_water in the group"),
        Need("notice_chance", lambda g, _: "manual" in {g.behaviour, *_behaviours(g)}, 'behaviour = "manual"'),
        _when("put_off_share", "behaviour", "manual"),
        Need("base_load_kwh_per_year", lambda g, _: not g.meters or g.meters.scale is True, "meters.scale = true"),
        Need("building", lambda g, _: _has(g, *HEATERS), "direct_heating or a heat_pump in the group"),
        Need("max_delay_h", lambda g, _: "random_delay" in _behaviours(g), 'a device with behaviour = "random_delay"'),
        Need(
            "responsive_share min_saving_eur_per_mwh",
            lambda g, _: g.behaviour == "manual" or _behaviours(g) - {"passive"},
            "a device that is not passive",
        ),
        Need("behaviour", lambda g, _: g.behaviour != "price_responsive" or _behaviours(g), "a device in the group"),
        Need(
            "override_probability",
            lambda g, s: g.enrolled or g.enrolled_with or s.enrolment or _decides(g),
            "enrolled above 0",
        ),
    ),
    BuildingSettings: (
        _when("air_capacity_share mass_coupling mass_loss_share", "model", "two_capacity"),
        _when("internal_gain_w solar_aperture_m2", "gains", True),
        Need("night_from_hour night_until_hour", lambda house, _: house.night_setback_k, "night_setback_k above 0"),
        Need("away_from_hour away_until_hour", lambda house, _: house.away_setback_k, "away_setback_k above 0"),
    ),
    DeviceSettings: (
        Need("price_eur", lambda device, _: device.life_years or not _is_ours(type(device)), "life_years"),
        Need("life_years", lambda device, _: device.price_eur is not None or not _is_ours(type(device)), "price_eur"),
    ),
    BatterySettings: (
        Need("fade_per_year fade_per_cycle", lambda battery, _: battery.life_years, "price_eur and life_years"),
        Need(
            "threshold_share threshold_from",
            lambda battery, _: battery.behaviour not in _PLAIN_BATTERIES,
            'behaviour = "peak_and_reserve" or "co_optimised"',
        ),
        Need(
            "peak_safety_factor first_reserve_hour offers_before_fr",
            lambda battery, _: battery.behaviour not in (*_PLAIN_BATTERIES, "co_optimised"),
            'behaviour = "peak_and_reserve"',
        ),
    ),
    EvSettings: (
        Need("energy_kwh_per_day arrival_hour departure_hour habit", lambda ev, _: not ev.sessions, "no `sessions`"),
        Need(
            "driving_kwh_per_day plug_in_soc",
            lambda ev, _: ev.habits == "measured",
            "no `sessions`, and no key of the daily car",
        ),
        Need(
            "capacity_kwh",
            lambda ev, _: ev.habits == "measured" or ev.discharge != "none",
            "measured habits or `discharge`",
        ),
        _when("min_soc wear_eur_per_mwh", "discharge", "home", "grid"),
        Need("discharge", _may_discharge, 'behaviour = "price_responsive"'),
    ),
    HotWaterSettings: (
        _when("cop", "heated_by", "heat_pump"),
        _when("timer_from_hour timer_until_hour", "control", "night_timer"),
        Need(
            "heated_by",
            lambda tank, s: tank.heated_by == "element" or _has(_group_of(tank, s), "heat_pump"),
            "a heat_pump in the group",
        ),
    ),
    AggregatorSettings: (
        _when("compensates_retailer", "role", "independent"),
        Need("bonus_step max_loss_eur", lambda _, scenario: scenario.enrolment, "the table [enrolment]"),
        Need(
            "bonus_share fixed_cost_eur_per_year contract_cost_eur_per_year max_shift_cost_eur_per_mwh "
            "monthly_payment_eur monthly_floor_eur revenue_share",
            lambda aggregator, _: not aggregator.is_idle,
            "a strategy",
        ),
    ),
    StackedSettings: tuple(
        Need(
            part if part in StackedSettings.model_fields else "day_ahead_margin_eur_per_mwh",
            lambda stacked, _, part=part: part in stacked.services,  # type: ignore[misc]
            f'"{part}" among its services',
        )
        for part in PARTS
    ),
    ReserveServiceSettings: (
        Need(
            "asking_share",
            _pays_as_bid,
            'markets.reserve.pricing = "pay_as_bid"',
        ),
    ),
    TariffSettings: (
        _when("peak_eur_per_kw", "kind", "monthly_peak"),
        Need("days_off holidays_off", lambda tariff, _: _goes_by_days(tariff), "a fee that goes by the kind of day"),
        _when("high_eur_per_mwh high_from_hour high_until_hour high_on_days_off", "kind", "time_of_use"),
        Need(
            "energy_eur_per_mwh",
            lambda tariff, _: not any((p.hours, p.days, p.months) == ((0, 24), "all", None) for p in tariff.periods),
            "hours that no period covers",
        ),
    ),
    LoadShiftingSettings: (
        _when("price_error change_caught", "forecast", "noisy"),
        _when("imbalance_error", "forecast", "noisy", "last_hour"),
    ),
    OtherCustomersSettings: (
        Need("kwh_per_year imbalance against_system", lambda others, _: others.households, "households above 0"),
    ),
}
_BY_PLACE: dict[str, tuple[Need, ...]] = {
    "": (
        Need("strategic", lambda _, s: s.has_strategic_agents, "a strategic agent, or a consumer with a `route`"),
        Need("discount_rate", _has_priced_device, "a device that has price_eur and life_years"),
    ),
    "data": (
        Need(
            "fcr_n_price fcr_d_price fcr_d_down_price mfrr_up_price mfrr_down_price frequency fcr_n_up_activation "
            "fcr_n_down_activation fcr_d_activation fcr_d_down_activation",
            _reserve_is_sold,
            _SELLER,
        ),
        Need("wind", _has_wind, "a wind farm or [dso.cable]"),
        Need("cold_spell", _has_cold_spell, "synthetic temperature, and a `start` within the run"),
        Need("load", lambda _, scenario: scenario.dso.cable, "[dso.cable]"),
    ),
    "dso": (
        Need("relief", lambda _, s: _sells(s, "relief", "congestion_relief"), "an aggregator that sells relief"),
        Need("feeders", lambda dso, scenario: not dso.network or scenario.years, "no [dso.network]"),
        Need("behaviour", lambda dso, scenario: dso.behaviour != "cost_recovery" or scenario.years, "`years`"),
    ),
    "dso.network": (Need("households", lambda network, _: not network.placement, "no `placement`"),),
    "dso.feeders": (
        Need(
            "reinforcement_eur_per_kw_year",
            lambda feeders, scenario: feeders.reinforced_kw_per_household or scenario.years,
            "reinforced_kw_per_household above 0",
        ),
    ),
    "dso.feeding_grid": (
        _when("weekly_penalty_share", "kind", "weekly_peaks"),
        _when("winter_share subscribed_winter_kw", "kind", "winter_weekdays"),
    ),
    "dso.relief": (_when("capacity_eur_per_mw_h", "contract", "option"),),
    "enrolment": (_when("rewiring", "network", "small_world"),),
    "forecasts": (_when("foresight_error", "foresight", "noisy"), Need("wind_error", _has_wind, "a wind farm")),
    "tso": (Need("behaviour", _tso_has_sellers, "a party that sells what it decides on"),),
    "markets": (Need("reserve", _reserve_is_sold, _SELLER),),
    "retailer": (
        Need("intraday", lambda _, scenario: scenario.markets.intraday, "the table [markets.intraday]"),
        Need("price_limit_margin_eur_per_mwh", lambda r, _: r.price_limited_share, "price_limited_share above 0"),
    ),
}


def needs_of(place: str, table: Settings) -> list[Need]:
    """Of the table at this dotted place."""
    by_kind = [need for kind, needs in _BY_KIND.items() if isinstance(table, kind) for need in needs]
    of_services = _service_tables() if isinstance(table, AggregatorSettings) else ()
    if isinstance(table, ChoosingSettings):
        by_kind += [_when(name, table.behaviour_key, name) for name in tables_of(table.behaviour_class)]
    return [*by_kind, *of_services, *_BY_PLACE.get(place, ())]
