from pathlib import Path

import pytest

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture
def shared():
    """The folder of real data and scenarios beside the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("real market data is not beside the project, in ../shared/data")
    return SHARED
