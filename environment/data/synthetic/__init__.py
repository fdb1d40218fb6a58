"""Seeded stand-ins for the series that a scenario leaves out."""
