"""What a household pays for a kWh, and gets for one."""

from dataclasses import dataclass

import numpy as np

from environment.arrays import Bools, Floats, Ints
from environment.settings import Settings, key

# The general household rates of 2021, rounded. Denmark's lower rate for electric heating is not applied.
_ELECTRICITY_TAX_EUR_PER_MWH = {"DK": 121.0, "FI": 22.5, "NO": 16.5, "SE": 35.0}
_VAT = {"DK": 0.25, "FI": 0.24, "NO": 0.25, "SE": 0.25}


class TaxSettings(Settings):
    electricity_eur_per_mwh: float | None = key(
        None, "Tax on imported energy. If left out: DK 121, FI 22.5, NO 16.5, SE 35.", "EUR/MWh", ge=0
    )
    vat: float | None = key(
        None, "VAT on imported energy, network tariffs and the tax. If left out: 0.25, FI 0.24.", "share", ge=0, le=1
    )

    def rates(self, country: str) -> tuple[float, float]:
        """The electricity tax and the VAT, with the country's own where the scenario gives none."""
        tax = self.electricity_eur_per_mwh
        return _ELECTRICITY_TAX_EUR_PER_MWH[country] if tax is None else tax, _VAT[
            country
        ] if self.vat is None else self.vat


@dataclass(frozen=True)
class Contracts:
    """The retail terms of all households, known to them and to their suppliers. Prices are rows by hours."""

    fixed: Bools
    fixed_price_eur_per_mwh: Floats
    margin_eur_per_mwh: Floats
    export_fee_eur_per_mwh: Floats

    def energy_eur_per_mwh(self, rows: Ints, spot: Floats) -> Floats:
        """The supplier's price, before the network tariff and taxes."""
        fixed = self.fixed[rows]
        price = spot + self.margin_eur_per_mwh[rows, None]
        if fixed.any():
            price[fixed] = self.fixed_price_eur_per_mwh[rows[fixed], None]
        return price

    def export_eur_per_mwh(self, rows: Ints, spot: Floats) -> Floats:
        return np.asarray(spot - self.export_fee_eur_per_mwh[rows, None])
