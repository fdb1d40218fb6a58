"""The taxes on a household's electricity."""

from environment.schema.settings import Settings, key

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
