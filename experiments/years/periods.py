"""Each year's days, and the data that they get."""

from dataclasses import dataclass
from datetime import date

from environment.areas import AREAS
from environment.clock import Calendar
from environment.data.dataset import Dataset
from environment.data.loading import load_dataset, possible_starts
from environment.data.other_years import MOST_SAMPLE_WEEKS, days_ahead, on_dates_of, typical_weeks
from environment.schema.errors import blaming
from experiments.scenario.schema import Scenario, years_later


@dataclass(frozen=True)
class DataYear:
    calendar: Calendar
    data: Dataset
    weeks: list[int]
    """The first days of its sample weeks, if any."""

    def on_dates_of(self, year: Scenario) -> tuple[Calendar, Dataset]:
        """The calendar of one year of a run, and this data on its days."""
        calendar = Calendar(self.calendar.area, year.start, year.days, year.step_minutes)
        if weeks := [day - days_ahead(calendar, self.calendar) for day in self.weeks]:
            calendar = Calendar(calendar.area, year.start, year.days, year.step_minutes, weeks)
        return calendar, on_dates_of(calendar, self.data, self.calendar)


def first_days_of_data(scenario: Scenario) -> list[date]:
    """For each year: its own first day if all files cover it, and else that of the year before, or as it is told."""
    start, count = scenario.start, scenario.years or 1
    if given := scenario.data_years:
        return [years_later(start, given[number % len(given)] - start.year) for number in range(count)]
    days, covered = [start], possible_starts(scenario.data, scenario.area, 1)
    for number in range(1, count):
        first, stop = years_later(start, number), years_later(start, number + 1)
        days.append(first if covered and (stop - covered[-1]).days <= 1 else days[-1])
    return days


def data_year(scenario: Scenario, year: Scenario, first_day: date) -> DataYear:
    """The series of the year from that day on, under one year's keys."""
    days = (years_later(first_day, 1) - first_day).days
    calendar = Calendar(AREAS[scenario.area], first_day, days, scenario.step_minutes)
    with blaming(f"for the whole year from {first_day}"):
        data = load_dataset(year.data, calendar, scenario.seed, year.prices_follow_year)
    is_sampled = (count := scenario.weeks_a_year or 0) and count <= MOST_SAMPLE_WEEKS
    return DataYear(calendar, data, typical_weeks(data, calendar, count) if is_sampled else [])
