"""The service `load_shifting`: pay households to move their schedules to hours of cheaper imbalance."""
