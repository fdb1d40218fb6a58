"""The cases as scenarios, and what one run of them yields."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import Field, model_validator

from agents.households.enrolment import EnrolmentSettings
from environment.messages import RETAILER
from environment.schema.settings import KeyedError, key
from experiments.results.outcome import Outcome
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies._population import HomeParameters

Share = Annotated[float, Field(gt=0, le=1)]
Price = Annotated[float, Field(ge=0, le=1e5)]
CRITICAL_MASS, COLLAPSE, COMPETITION, MONTHLY, OFF = "critical mass", "collapse", "competition", "monthly", "off"
IDLE = "idle"


class Parameters(HomeParameters):
    of_own_homes = ("devices",)

    days: int = key(112, "Length of each run.", ge=4, le=7320)
    review_days: int = key(7, "Days between reviews in those runs.", ge=1)
    monthly_days: int = key(365, "Length of the run with monthly reviews; 0 leaves it out.", ge=0, le=7320)
    households: int = key(1000, "Each has the devices below.", ge=10, le=1_000_000)
    devices: tuple[Literal["ev", "heat_pump", "direct_heating", "hot_water"], ...] = key(
        ("ev", "direct_heating", "hot_water"),
        "Passive ones: ev, hot_water, and heat_pump or direct_heating.",
        min_length=1,
    )
    minimum_bid_mw: float = key(0.1, "Of the balancing market: a tenth of the real one.", "MW", ge=0)
    role: Literal["independent", "retailer"] = key("independent", "Whether the aggregators also supply.")
    enrolled: Share = key(0.3, "Share that is enrolled at the start, split evenly among the aggregators.", "share")
    fixed_cost_eur_per_year: float = key(2000.0, "Of each aggregator.", "EUR", ge=0, le=1e12)
    contract_cost_eur_per_year: float = key(3.0, "Of each member.", "EUR", ge=0, le=1e6)
    bonus_step: Share = key(0.05, "How far an adapting aggregator may move its share at a review.", "share")
    starts: tuple[Share, ...] = key((0.02, 0.04, 0.06, 0.08, 0.12), "Other shares to start from.", min_length=1)
    fixed_costs_eur_per_year: tuple[Annotated[float, Field(ge=0, le=1e12)], ...] = key(
        (8000.0, 14_000.0, 20_000.0), "Other fixed costs.", "EUR"
    )
    nuisances_eur_per_mwh: tuple[Price, ...] = key((12.0, 24.0), "Other prices of discomfort.", "EUR/MWh")
    most_aggregators: int = key(3, "Competition is run with one aggregator, and up to this many.", ge=2, le=8)
    enrolment: EnrolmentSettings = key(EnrolmentSettings(), "")
    seeds: int = key(4, "Replications.", ge=1, le=1000)

    @classmethod
    def keys_from(cls, scenario: Scenario) -> dict[str, Any]:
        reviews = {
            "review_days": min(7, max(scenario.days // 4, 1)),
            "monthly_days": scenario.days * (scenario.days > 90),
        }
        own = scenario.enrolment.model_dump(exclude_unset=True, exclude={"review_days"}) if scenario.enrolment else {}
        return super().keys_from(scenario) | reviews | {"enrolment": own}

    @model_validator(mode="after")
    def _check_reviews(self) -> Self:
        if self.enrolment.review_days is not None:
            raise KeyedError("enrolment.review_days", "the experiment has its own key for this. Set review_days.")
        if self.review_days > self.days - 2:
            raise KeyedError("review_days", "no review would take effect within `days`. Lower it, or raise that.")
        if {"heat_pump", "direct_heating"} <= set(self.devices):
            raise KeyedError("devices", "a household has one heating system. Remove heat_pump or direct_heating.")
        return self


@dataclass(frozen=True)
class Design:
    """What sets a case apart. A nuisance of None is that of `[enrolment]`."""

    start_share: float
    fixed_cost_eur_per_year: float
    minimum_bid_mw: float
    nuisance_eur_per_mwh: float | None = None
    aggregators: int = 1
    adapts: bool = False
    reviews: Literal["periodic", "monthly", "none"] = "periodic"
    idle: bool = False


@dataclass(frozen=True, eq=False)
class Case:
    parameters: Parameters
    question: str
    name: str
    design: Design
    seed: int


@dataclass(frozen=True)
class Replication:
    case: Case
    figures: dict[str, float]
    """Money and energy are for the whole run and population."""
    path: pd.DataFrame
    """A row for each day and aggregator."""


def designs_of(given: Parameters) -> list[tuple[str, str, Design]]:
    usual = Design(given.enrolled, given.fixed_cost_eur_per_year, given.minimum_bid_mw)
    starts = sorted({*given.starts, given.enrolled})
    designs = [(CRITICAL_MASS, f"start {share * 100:g}%", replace(usual, start_share=share)) for share in starts]
    least = replace(usual, start_share=starts[0])
    barriers = {"no minimum bid": {"minimum_bid_mw": 0.0}, "no fixed cost": {"fixed_cost_eur_per_year": 0.0}}
    barriers["neither"] = barriers["no minimum bid"] | barriers["no fixed cost"]
    for name, values in barriers.items():
        designs.append((OFF, f"start {starts[0] * 100:g}%, {name}", replace(least, **values)))  # type: ignore[arg-type]
    designs.append((OFF, "fixed members", replace(usual, reviews="none")))
    for cost in sorted(set(given.fixed_costs_eur_per_year)):
        designs.append((COLLAPSE, f"fixed cost {cost:,g} EUR", replace(usual, fixed_cost_eur_per_year=cost)))
    for price in sorted(set(given.nuisances_eur_per_mwh)):
        designs.append((COLLAPSE, f"nuisance {price:g} EUR/MWh", replace(usual, nuisance_eur_per_mwh=price)))
    for count in range(1, given.most_aggregators + 1):
        designs.append((COMPETITION, f"{count} adapting", replace(usual, aggregators=count, adapts=True)))
    designs.append((COMPETITION, "2 with fixed shares", replace(usual, aggregators=2)))
    designs.append((OFF, IDLE, replace(usual, reviews="none", idle=True)))
    if given.monthly_days:
        designs.append((MONTHLY, "2 adapting, monthly", replace(usual, aggregators=2, adapts=True, reviews="monthly")))
    return designs


def cases_of(given: Parameters) -> list[Case]:
    return [Case(given, *design, seed) for design in designs_of(given) for seed in given.all_seeds]


def scenario_of(case: Case) -> Scenario:
    given, design = case.parameters, case.design
    firm = {
        "strategy": "none" if design.idle else "balancing",
        "role": given.role,
        "bonus_step": given.bonus_step * design.adapts,
        "fixed_cost_eur_per_year": design.fixed_cost_eur_per_year,
        "contract_cost_eur_per_year": given.contract_cost_eur_per_year,
    }
    rivals = [f"rival{number}" for number in range(1, design.aggregators)]
    each = design.start_share / design.aggregators
    enrolment = given.enrolment.model_dump(exclude_none=True)
    if design.reviews != "monthly":
        enrolment["review_days"] = given.review_days
    if design.reviews == "none":
        enrolment["attention"] = 0.0  # discomfort is still counted, and bonuses paid as often
    if design.nuisance_eur_per_mwh is not None:
        enrolment["nuisance_eur_per_mwh"] = design.nuisance_eur_per_mwh
    usual = {} if given.population else given.home_with_only(**{device: {} for device in given.devices})
    groups = given.groups(given.households, usual, enrolled=each, enrolled_with=dict.fromkeys(rivals, each))
    return given.scenario(
        case.seed,
        {
            "days": given.monthly_days if design.reviews == "monthly" else given.days,
            "households": groups,
            "aggregator": firm,
            "competitors": dict.fromkeys(rivals, firm),
            "enrolment": enrolment,
            "markets.balancing.minimum_bid_mw": design.minimum_bid_mw,
        },
    )


def measure(case: Case, model: Simulation, outcome: Outcome) -> Replication:
    digest, noons = outcome.digest, [day.start + 12 for day in model.calendar.days]
    paths = [
        pd.DataFrame({"case": case.name, "seed": case.seed, "aggregator": name, "day": range(len(noons))}).assign(
            enrolled_percent=100 * model.hourly[f"{name}_members"][noons] / digest.households,
            bonus_percent=100 * model.hourly[f"{name}_bonus_share"][noons],
        )
        for name in model.aggregators
    ]
    firms = [each.business for each in model.aggregators.values()]
    figures = {
        "bonus_eur": sum(firm.bonus_eur for firm in firms),
        "costs_eur": sum(firm.costs_eur for firm in firms),
        "households_eur": -outcome.households["bill_eur"].sum(),
        "aggregators_eur": sum(digest.cash_eur[name] for name in model.aggregators),
        "retailer_eur": digest.cash_eur[RETAILER],
    }
    for section in ("enrolment", "comfort", "stores"):
        figures |= {name: value or 0.0 for name, value in digest.figures[section].items()}
    return Replication(case, figures, pd.concat(paths))
