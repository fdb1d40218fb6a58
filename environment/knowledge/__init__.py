"""What agents can know: published prices, weather forecasts, and what recent days were like."""
