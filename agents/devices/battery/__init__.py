"""Home batteries and their behaviours."""
