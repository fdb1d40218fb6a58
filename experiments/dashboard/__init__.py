"""The live dashboard: Mesa's SolaraViz on the real model."""

SCENARIO_VARIABLE = "FLEXFLOCK_DASHBOARD_SCENARIO"
"""How the command tells the page, which Solara imports by itself, what to open first."""
FIRST_SCENARIO = "first-look"
