"""The homes' side of the conditional connection: the devices that the DSO may cap."""

from collections.abc import Iterable

import numpy as np

from agents.devices.device import DeviceFleet
from agents.households.household import Households
from agents.protocols.connections import ConnectionSettings, HomeLoads, LoadEnquiry, PowerCap
from environment.messages import HOUSEHOLDS
from environment.units import Floats


class CappedDevices:
    """A cap comes before any plan or signal, and no household overrides it."""

    def __init__(self, households: Households, fleets: Iterable[DeviceFleet], settings: ConnectionSettings) -> None:
        self.model, self._households, self._guaranteed_kw = households.model, households, settings.guaranteed_kw
        self._fleets = [fleet for fleet in fleets if fleet.use in settings.devices and fleet.is_divisible]
        self._agrees = households.draws.uniform("conditional connection") < settings.share
        self.capped_kwh = np.zeros(households.size)
        """What each home has been denied so far. Energy that is put off twice counts twice."""
        if not self._fleets:
            self.model.notices.append(
                "No home has a device that the conditional connection may cap. See its `devices`."
            )
        self.model.hourly.declare("capped_kwh")
        self.model.post.listen(HOUSEHOLDS, LoadEnquiry, self._tell_loads)
        self.model.post.listen(HOUSEHOLDS, PowerCap, self._obey)
        self.model.reporters["conditional_connection"] = self._report

    def _over_guarantee_kw(self, fleet: DeviceFleet) -> Floats:
        """Negative for panels. What a car gives is not capped."""
        sign = -1.0 if fleet.use == "pv" else 1.0
        return np.asarray(
            sign * np.maximum(sign * fleet.power_kw - self._guaranteed_kw, 0.0) * self._agrees[fleet.household]
        )

    def _tell_loads(self, enquiry: LoadEnquiry) -> None:
        homes = self._households
        power_kw, import_kw, export_kw = homes.base_load_kw.copy(), np.zeros(homes.size), np.zeros(homes.size)
        has_device = np.zeros(homes.size, bool)
        for devices in homes.devices.values():
            power_kw[devices.household] += devices.power_kw
        for fleet in self._fleets:
            over_kw = self._over_guarantee_kw(fleet)
            import_kw[fleet.household] += np.maximum(over_kw, 0.0)
            export_kw[fleet.household] -= np.minimum(over_kw, 0.0)
            has_device[fleet.household] |= fleet.connected
        loads = HomeLoads(HOUSEHOLDS, enquiry.sender, power_kw, import_kw, export_kw, has_device & self._agrees)
        self.model.post.send(loads)

    def _obey(self, cap: PowerCap) -> None:
        for fleet in self._fleets:
            over_kw = self._over_guarantee_kw(fleet)
            cut_kw = over_kw * np.where(
                over_kw > 0, cap.import_share[fleet.household], cap.export_share[fleet.household]
            )
            fleet.cap(fleet.power_kw - cut_kw)
            self.capped_kwh[fleet.household] += np.abs(cut_kw) * self.model.step_h
            self.model.hourly.add("capped_kwh", np.abs(cut_kw).sum() * self.model.step_h)

    def _report(self) -> dict[str, float]:
        return {"capped_kwh": float(self.capped_kwh.sum()), "homes_capped": float(np.count_nonzero(self.capped_kwh))}
