"""Electric cars and their trips."""
