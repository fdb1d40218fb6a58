"""`python -m experiments.studies.battery_fleet`"""

from experiments.studies import run_as_script

if __name__ == "__main__":
    run_as_script("battery-fleet")
