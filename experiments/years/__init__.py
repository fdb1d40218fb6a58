"""Runs of several years, between which homes invest and the DSO resets its tariff."""
