"""The service `wind_following`: load follows the wind, so that less is lost in the cable."""
