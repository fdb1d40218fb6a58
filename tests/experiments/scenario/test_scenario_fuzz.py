"""Whatever a scenario holds, only the product's own error may come out. FLEXFLOCK_FUZZ_ROUNDS lengthens the search."""

import datetime
import os
import random
from contextlib import suppress

import pytest

from environment import InputError
from experiments import Scenario, Simulation
from experiments.results.outcome import Outcome
from experiments.scenario.overrides import parse_assignments
from experiments.scenario.reference import starter_scenario, tables
from tests.helpers import EVERYTHING, busy_scenario

ROUNDS = int(os.environ.get("FLEXFLOCK_FUZZ_ROUNDS", "150"))
KEYS = [f"{table.path}.{key.name}".lstrip(".").replace("NAME", "homes") for table in tables() for key in table.keys]
ODD_VALUES = [
    *(
        0,
        0.0,
        1,
        -1,
        2,
        24,
        0.5,
        1e-300,
        1e30,
        1e308,
        10**30,
        float("inf"),
        float("nan"),
        True,
        "",
        "x",
        "\0",
        "~nobody",
    ),
    *([], [0], [1, 1], ["x"], [[]], {}, {"x": 1}, {"": {}}, {"uniform": [0, 0]}, {"normal": [1, 1e308]}),
    *(
        {"choice": [1], "weights": [1e308]},
        {"file": 3},
        datetime.date(1, 1, 1),
        datetime.time(3),
        datetime.datetime(2021, 1, 1, 5),
    ),
]
SPLINTERS = [
    b'"',
    b"[",
    b"]",
    b"{",
    b"=",
    b".",
    b"\\",
    b"\n",
    b"\0",
    b"\xff",
    b"\xff\xfe",
    b"9" * 5000,
    b"[" * 2000,
    b"-",
    b"#",
]


def try_to_run(settings, values):
    with suppress(InputError):
        settings = settings.with_values(values)
        settings.baseline_scenario().to_toml()
        model = Simulation(settings)
        for _ in range(2):
            model.step()
        Outcome.of(model)


@pytest.fixture(scope="module")
def small():
    return busy_scenario(days=1, households__homes=EVERYTHING | {"count": 4}, producers__homes={"kind": "hydro"})


def test_odd_values_of_any_key(small):
    luck, escaped = random.Random(1), {}
    for _ in range(ROUNDS):
        key, value = luck.choice(KEYS), luck.choice(ODD_VALUES)
        if luck.random() < 0.15:
            key = key.rpartition(".")[0] or key
        try:
            try_to_run(small, {key: value})
        except Exception as error:
            escaped[f"{key}={value!r}"] = repr(error)[:150]
    assert escaped == {}


def test_damaged_files_and_assignments(tmp_path, small):
    luck, refused = random.Random(2), 0
    samples = [small.to_toml().encode(), starter_scenario().encode(), b'[baseline]\n"days.x" = 1\na.b = {}\n']
    for _ in range(ROUNDS):
        content = bytearray(luck.choice(samples))
        for _ in range(luck.randint(1, 3)):
            place = luck.randrange(len(content) + 1)
            content[place : place + luck.choice([0, 1, 30])] = luck.choice([b"", *SPLINTERS])
        (tmp_path / "s.toml").write_bytes(content)
        text = luck.choice(KEYS) + luck.choice(["", '"', "."]) + "=" + luck.choice(SPLINTERS).decode("latin-1")
        with suppress(InputError):
            small.with_values(parse_assignments([text]))
        try:
            Scenario.load(tmp_path / "s.toml")
        except InputError:
            refused += 1
    assert 0 < refused < ROUNDS
