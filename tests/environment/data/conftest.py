import pytest

from environment.data.readers.series import read
from environment.data.sources import SeriesSource


@pytest.fixture
def reading(tmp_path):
    def of(content, name="spot_price", in_area="SE3", **keys):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(name, SeriesSource(file=path, **keys), in_area)

    return of
