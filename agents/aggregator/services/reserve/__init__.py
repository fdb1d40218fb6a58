"""The services `reserve` and `frequency_reserve`."""
