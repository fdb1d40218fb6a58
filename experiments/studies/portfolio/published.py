"""The paper's results for DK2 in 2014, for portfolios 1 to 7."""

# fmt: off
PUBLISHED: dict[str, dict[str, tuple[float, ...]]] = {
    "year": {
        "saving_percent": (5.1, 4.7, 7.4, 5.7, 4.9, 6.4, 6.2),  # table 5
        "saving_eur": (57.1, 52.1, 81.8, 63.8, 54.6, 70.9, 68.4),
        "forecast_saving_eur": (71.78, 79.53, 100.53, 83.73, 75.66, 87.06, 90.93),
        "shifted_kwh": (16988, 20208, 15926, 17270, 18277, 16427, 17693),  # table 6
        "shifted_hours": (968, 1316, 5313, 5083, 2051, 5235, 5120),
        "household_profit_eur": (4.61, 7.87, 8.41, 6.78, 6.15, 6.43, 7.97),  # table 7
        "break_even_contract_eur": (3.172, 2.897, 0.481, 0.939, 3.035, 0.762, 0.736),  # table 11
    },
    "week": {
        "saving_percent": (3.0, 5.1, 3.4, 3.9, 4.1, 3.1, 4.2),
        "saving_eur": (1.06, 1.80, 1.20, 1.36, 1.43, 1.09, 1.47),
        "shifted_kwh": (4590, 4989, 4229, 4464, 4687, 4427, 4443),
        "shifted_hours": (22, 56, 122, 126, 62, 124, 125),
        "household_profit_eur": (0.02, 0.12, 0.26, 0.13, 0.07, 0.14, 0.19),
        "wrong_direction_kwh": (1253, 1312, 921, 1048, 1080, 1124, 1074),  # table 9
        "two_price_offer_kwh": (5558, 4326, 3699, 3747, 4421, 4141, 3457),  # table 10
        "two_price_offer_hours": (22, 34, 45, 44, 39, 44, 43),
        "break_even_contract_eur": (0.059, 0.104, 0.008, 0.016, 0.070, 0.013, 0.011),
    },
}
# fmt: on

ROLLING_SD_EUR_PER_MWH = {3: (2.01, 4.57), 6: (3.32, 6.79), 10: (4.48, 8.48)}
"""Table 8, by the hours of the window: of the spot price, and of the imbalance price."""
