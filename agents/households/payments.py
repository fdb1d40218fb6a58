"""Paying the households' bills: each home's sums, and each group's entries in the ledger."""

import numpy as np

from agents.protocols.addresses import HOUSEHOLDS
from environment.accounts.ledger import STATE, Ledger
from environment.messaging.messages import Bill
from environment.units import Floats, Ints


class Payments:
    """`group` gives each of the `rows` its place in `accounts`."""

    def __init__(self, ledger: Ledger, accounts: list[str], rows: Ints, group: Ints) -> None:
        self._ledger, self._accounts, self._rows, self._group = ledger, accounts, rows, group
        self.total_eur = np.zeros(len(rows))
        self.by_item_eur: dict[str, Floats] = {}
        """What each has paid so far; negative where it was paid."""
        self._taxable_eur = np.zeros(len(rows))
        for account in (*accounts, STATE):
            ledger.open(account)

    def pay(self, bill: Bill) -> None:
        """Or receive it, if it is a credit."""
        everyone = len(bill.rows) == len(self._rows) and np.shares_memory(bill.rows, self._rows)
        rows = slice(None) if everyone else bill.rows
        paid_eur = -bill.amount_eur if bill.credit else bill.amount_eur
        if bill.item not in self.by_item_eur:
            self.by_item_eur[bill.item] = np.zeros(len(self._rows))
        self.by_item_eur[bill.item][rows] += paid_eur
        self.total_eur[rows] += paid_eur
        if not bill.credit and bill.item != "vat":
            self._taxable_eur[rows] += paid_eur
        group, groups = self._group[rows], len(self._accounts)
        energies, amounts = np.bincount(group, bill.energy_kwh, groups), np.bincount(group, bill.amount_eur, groups)
        for account, energy_kwh, amount_eur in zip(self._accounts, energies.tolist(), amounts.tolist(), strict=True):
            payer, payee = (bill.sender, account) if bill.credit else (account, bill.sender)
            self._ledger.pay(payer, payee, bill.item, energy_kwh, amount_eur)

    def pay_vat(self, rate: float) -> None:
        """On all that was paid since the last time. Credits bear none."""
        self.pay(Bill(STATE, HOUSEHOLDS, "vat", self._rows, np.zeros(len(self._rows)), self._taxable_eur * rate))
        self._taxable_eur[:] = 0.0
