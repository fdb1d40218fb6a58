"""The supplier of energy, and its forecast."""
