"""Devices behind the meter, one file each."""
