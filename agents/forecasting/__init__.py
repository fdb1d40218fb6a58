"""Forecasts that more than one kind of agent makes."""
