"""However a service's reply is damaged, it gets a verdict."""

import random
from http import HTTPStatus

import pytest

from environment.data.fetch.client import Verdict, judge, reason_in
from environment.data.fetch.plan import _feeds
from tests.damage import ROUNDS, damaged

WHOLE = {
    "Energinet": b'{"total": 1, "records": [{"HourUTC": "2025-06-10T00:00:00", "SpotPriceEUR": 3.5}]}',
    "ENTSO-E": b'<?xml version="1.0" encoding="UTF-8"?><GL_MarketDocument xmlns="a"><TimeSeries/></GL_MarketDocument>',
    "eSett": b'[{"timestampUTC": "2025-06-10T00:00:00Z", "upRegPrice": 3.5}]',
    "Fingrid": b'{"data": [{"value": 3.5}], "pagination": {"total": 1}}',
    "Svenska kraftnät": b"Datum;Pris\n2025-06-10 00:00:00;3,5\n",
    "Open-Meteo": b'{"hourly": {"time": ["2025-06-10T00:00"], "temperature_2m": [3.5]}}',
}


@pytest.mark.parametrize(
    "service", {feed.service.title: feed.service for feed in _feeds()}.items(), ids=lambda each: each[0]
)
def test_damaged_replies(service):
    name, service = service
    assert judge(service, HTTPStatus.OK, WHOLE[name]) is Verdict.WHOLE
    luck = random.Random(name)
    bodies = [damaged(WHOLE[name], luck) for _ in range(10 * ROUNDS)]
    assert Verdict.OTHER in {judge(service, HTTPStatus.OK, body) for body in bodies}
    assert all(isinstance(reason_in(body), str) for body in bodies)
