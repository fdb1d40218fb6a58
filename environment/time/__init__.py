"""The calendar of a run, and the clock that steps through it."""
