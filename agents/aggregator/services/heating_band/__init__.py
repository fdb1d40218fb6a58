"""The service `heating_band`: trade a band of indoor temperature, day-ahead and in real time."""
