"""The strategy `stacked`: all services from one portfolio."""
