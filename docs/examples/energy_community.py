"""A party of one's own: neighbours who share their solar power. Pass it with --plugin, and add [parties.community]."""

import numpy as np

from agents import Household, Party
from environment import Phase, Settings, key


class CommunitySettings(Settings):
    groups: tuple[str, ...] = key((), "The groups of households that are members. All if left out.")
    rebate_eur_per_mwh: float = key(40.0, "What the DSO pays back of its fee on shared energy.", "EUR/MWh", ge=0)
    sellers_share: float = key(0.25, "The sellers' part of that. The buyers get the rest.", "share", ge=0, le=1)


class Community(Party, name="community"):
    """What one member exports while another imports is shared. The DSO's rebate on it makes the community's price."""

    settings_class = CommunitySettings

    def __init__(self, model, name, settings):
        super().__init__(model, name, settings)
        self.homes = list(model.agents_by_type[Household])
        self.is_member = np.array([home.group in (settings.groups or [home.group]) for home in self.homes])
        self.rates = settings.rebate_eur_per_mwh * np.array([1 - settings.sellers_share, settings.sellers_share])
        self.usual = np.zeros((2, 24))  # by local hour: what a MWh of import, and of export, has lately been paid
        model.clock.every_step(Phase.SETTLEMENT, name, self.share)

    def credit_eur_per_mwh(self, households, steps):
        hours = self.model.calendar.local_hour[self.model.now : self.model.now + steps]
        on_import, on_export = self.usual[:, None, hours] * self.is_member[households, None]
        return on_import, on_export

    def share(self, step):
        net_kwh = np.array([home.load_kwh for home in self.homes]) * self.is_member
        flows_kwh = np.maximum(net_kwh, 0), np.maximum(-net_kwh, 0)
        shared_kwh = min(flow_kwh.sum() for flow_kwh in flows_kwh)
        self.model.ledger.trade("dso", self.name, "rebate", shared_kwh / 1000, self.settings.rebate_eur_per_mwh)
        self.model.hourly.add("shared_kwh", shared_kwh)
        for side, item in enumerate(("shared_import", "shared_export")):
            part = shared_kwh / flows_kwh[side].sum() if shared_kwh else 0.0
            energy_kwh = part * flows_kwh[side]
            self.pay_households(item, np.arange(len(net_kwh)), energy_kwh, energy_kwh * self.rates[side] / 1000)
            usual, hour = self.usual[side], self.model.calendar.local_hour[step]
            usual[hour] += 0.3 * self.model.step_h * (part * self.rates[side] - usual[hour])
