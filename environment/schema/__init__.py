"""Keys with a type, unit, range and default, and the error that bad input raises."""
