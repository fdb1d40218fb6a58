"""What the experiment can be told."""

from typing import Any, Literal, get_args

from agents.aggregator.services.stacked import StackedSettings
from agents.dso.operator import DsoSettings
from agents.producers.producer import ProducerSettings
from environment.clock import StepMinutes
from environment.schema.settings import key
from experiments.scenario.schema import MarketSettings, Scenario
from experiments.studies._population import HomeParameters

Device = Literal["ev", "heat_pump", "direct_heating", "hot_water", "battery"]
DEVICES: tuple[Device, ...] = get_args(Device)
Part = Literal["devices", "services", "roles"]


class Parameters(HomeParameters):
    parts: tuple[Part, ...] = key(
        ("devices", "services", "roles"),
        "What to run: each device's earnings, each service alone, and the aggregator's roles.",
        min_length=1,
    )
    devices: tuple[Device, ...] = key(DEVICES, "Those whose earnings are run.", min_length=1)
    days: int = key(365, "Number of market days.", ge=2, le=7320)
    step_minutes: StepMinutes = key(60, "The length of a step.", "min")
    households: int = key(50, "Households in each run.", ge=5, le=1_000_000)
    stands_for: int = key(
        20_000, "The households of the real portfolio. Minimum bids shrink by the ratio of the two.", ge=1
    )
    share: float = key(0.5, "Devices: share of the households that have the one device.", "share", ge=0.2, le=1)
    role: Literal["retailer", "independent"] = key(
        "retailer", "Devices: the aggregator's role. An independent one compensates the retailer."
    )
    bonus_share: float = key(0.5, "Share of its gain that the aggregator pays out.", "share", ge=0, le=1)
    stacked: StackedSettings = key(StackedSettings(), "The strategy's keys. Each service alone has the same.")
    markets: MarketSettings = key(MarketSettings(), "With the real minimum bids. Intraday is always on.")
    dso: DsoSettings = key(DsoSettings(), "")
    producers: dict[str, ProducerSettings] = key({}, "Plants in each run. They gain or lose only if prices move.")
    seeds: int = key(3, "Replications of each device's runs.", ge=1, le=1000)
    portfolio_seeds: int = key(3, "Replications of the mixed portfolio's runs.", ge=1, le=1000)

    @classmethod
    def keys_from(cls, scenario: Scenario) -> dict[str, Any]:
        """Of the devices, those that the scenario's homes have."""
        owned = {
            device.table for group in scenario.households.values() for device, _ in group.devices() if device.share
        }
        devices = [name for name in DEVICES if name in owned]
        return super().keys_from(scenario) | ({"devices": devices} if devices else {"parts": ["services", "roles"]})
