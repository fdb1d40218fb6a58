"""`python -m experiments.studies.battery_fleet`"""

from experiments.study import run_as_script

if __name__ == "__main__":
    run_as_script("battery-fleet")
