"""What is saved and said when services are slow, empty, broken or strict, and when the command is run again."""

import errno
import hashlib
import logging
import tomllib
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from environment import InputError
from environment.data.fetch import client
from experiments import Scenario, run
from tests.environment.data.fetch.publishers import NO_DATA, TOKENS, Answer, acknowledgement


def toml(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def in_turn(*answers):
    """Answers for the first requests. None lets one through."""
    left = list(answers)
    return lambda asked: left.pop(0) if left else None


def hole(start, hours):
    return pd.Timestamp(start, tz="UTC"), pd.Timestamp(start, tz="UTC") + pd.Timedelta(hours=hours)


def test_replies_are_saved_as_they_came_with_source_date_and_licence(fetch, server, out):
    status, said, progress = fetch()
    assert status == 0
    records = list(out.rglob("*.source.toml"))
    assert len(records) == len(server.asked) == 5
    for path in records:
        record = toml(path)
        (reply,) = record["replies"]
        body = server.sent[reply["url"].removeprefix(server.url)]
        assert path.with_name(reply["file"]).read_bytes() == body
        assert reply["sha256"] == hashlib.sha256(body).hexdigest()
        assert abs(datetime.now(UTC) - record["fetched"]) < timedelta(hours=1)
        assert record["source"] in record["licence"]
        assert record["licence"] in said
    assert "non-commercial" in (out / "SE3.toml").read_text(encoding="utf-8")
    assert progress.splitlines()[0] == "1/5 SE3/energinet-elspot/2025-06-09_2025-06-11: saved"


def test_requests_keep_the_services_pace(fetch, server, waits):
    server.hole = hole("2025-01-01", 8760)
    fetch("FI", get="reserves")
    assert (len(server.asked), waits) == (5, [6] * 4)  # ten a minute


@pytest.mark.parametrize(
    ("fault", "wait_s"),
    [
        (Answer(429, {"message": "Rate limit is exceeded."}, {"Retry-After": "300"}), 300),
        (Answer(429), 60),
        (Answer(429, headers={"Retry-After": "soon"}), 60),
        (Answer(503, headers={"Retry-After": "40"}), 40),
        (Answer(500), 5),
        (Answer(status=0), 5),
    ],
)
def test_a_passing_fault_is_waited_out(fetch, server, waits, fault, wait_s):
    server.interfere = in_turn(fault)
    status, _, progress = fetch(get="spot")
    assert (status, len(server.asked), sum(waits)) == (0, 2, wait_s)
    assert "Trying again in" in progress


def test_retry_after_may_be_a_time(fetch, server, waits):
    later = format_datetime(datetime.now(UTC) + timedelta(seconds=500), usegmt=True)
    server.interfere = in_turn(Answer(429, headers={"Retry-After": later}))
    assert fetch(get="spot")[0] == 0
    assert 100 < sum(waits) <= 500


def test_a_wait_of_hours_is_left_to_the_user(fetch, server, waits):
    server.interfere = lambda asked: Answer(429, headers={"Retry-After": "7200"})
    status, said, _ = fetch(get="spot")
    assert (status, len(server.asked), waits) == (1, 1, [])
    assert "a wait of 120 minutes" in said


def test_a_text_that_breaks_off_is_not_taken_for_whole(fetch, server, out):
    def half_of_the_first(asked):
        if len(server.asked) == 1:
            whole = server.answer(asked).body
            return Answer(body=whole[: len(whole) // 2], headers={"Content-Length": len(whole.encode())})
        return None

    server.interfere = half_of_the_first
    status, _, progress = fetch("DK2", "2022-06-10", get="reserves")
    assert status == 0
    assert "broke off its reply" in progress
    assert next(out.rglob("*.csv")).read_bytes().endswith(b";9;")


def test_a_service_that_is_down_costs_only_its_own_series_and_is_asked_for_them_next_time(fetch, server, out, waits):
    server.interfere = lambda asked: Answer(502, "<h1>Bad\x1b[2J\ngateway</h1>") if "EXP14" in asked.path else None
    status, said, _ = fetch(start="2025-06-30", get="imbalance,weather")
    assert (status, waits) == (1, [2, 4, 8, 16])
    assert sum("EXP14" in asked.path for asked in server.asked) == 5  # July was not tried
    assert "up_price, down_price, imbalance_price: eSett failed with status 502 (Bad [2J gateway)." in said
    assert list(toml(out / "SE3.toml")["data"]) == ["spot_price", "temperature", "radiation"]
    assert "# Left out: up_price, down_price, imbalance_price." in (out / "SE3.toml").read_text(encoding="utf-8")
    server.interfere, server.asked = in_turn(), []
    assert fetch(start="2025-06-30", get="imbalance,weather")[0] == 0
    assert [asked.path for asked in server.asked] == ["/EXP14/Prices"] * 2
    assert len(toml(out / "SE3.toml")["data"]) == 6


def test_a_refusal_is_quoted_and_not_repeated(fetch, server, out):
    server.interfere = lambda asked: Answer(400, {"error": True, "reason": "Parameter 'end_date' is out of range"})
    status, said, _ = fetch(get="weather")
    assert (status, len(server.asked), out.exists()) == (1, 1, False)
    assert "Open-Meteo refused the request with status 400 (Parameter 'end_date' is out of range)." in said


@pytest.mark.parametrize(
    "body", ['{"records": [{"HourUTC": "2025-', "<html><title>Down for maintenance</title></html>"]
)
def test_what_is_no_data_is_not_saved(fetch, server, out, body):
    server.interfere = in_turn(Answer(body=body))
    status, said, _ = fetch(get="spot")
    assert (status, out.exists()) == (1, False)
    assert "Energinet sent something other than its data" in said


@pytest.mark.parametrize("series", ["load", "wind"])
def test_entsoe_is_asked_for_no_more_than_a_month_from_each_start(fetch, server, series):
    assert fetch("FI", "2025-03-01", 31, get=series)[0] == 0
    assert len(server.asked) == 3  # the day before, and March in two, with none refused


def test_a_period_that_entsoe_finds_too_long_is_halved(fetch, server, out):
    server.longest = pd.Timedelta(days=2)
    assert (fetch("FI", get="load")[0], len(server.asked)) == (0, 3)


def test_energinet_is_asked_once_for_years(fetch, server):
    assert (fetch("DK1", "2021-01-01", 1000, get="spot")[0], len(server.asked)) == (0, 1)


def test_what_stands_in_for_a_missing_imbalance_price_is_said(fetch, server, out):
    truth = server.truth
    server.truth = lambda series, *rest: truth(series, *rest) + 1e6 * (series == "imbalance_price")
    assert "Without it, the mFRR price" in fetch("FI", get="imbalance")[1]
    notices = run(Scenario.load(out / "FI.toml"), baseline=False).summary["notices"]
    assert any("From June 2024 the real one counts aFRR" in notice for notice in notices)


def test_a_day_that_overflows_a_page_is_a_failure(fetch, server, out):
    server.page = 10
    status, said, _ = fetch(get="spot")
    assert (status, out.exists()) == (1, False)
    assert "gives only a part of 2025-06-09" in said


def test_a_full_page_counts_as_cut_whatever_its_total_says(fetch, server):
    server.interfere = in_turn(Answer(body={"total": 400_000, "records": [{}] * 400_000}))
    assert (fetch(get="spot")[0], len(server.asked)) == (0, 3)


@pytest.mark.parametrize("area", ["SE3", "FI"])
def test_each_services_empty_reply_is_no_data_and_no_file(fetch, server, out, area):
    server.hole = hole("2025-01-01", 8760)
    status, said, progress = fetch(area)
    assert (status, out.exists()) == (1, False)
    assert said.count("has no data for 2025-06-09 to 2025-06-11.") == 4
    assert "Trying again" not in progress


def test_entsoe_may_say_no_data_with_status_400(fetch, server):
    server.interfere = lambda asked: Answer(400, acknowledgement(NO_DATA))
    assert "ENTSO-E has no data" in fetch("FI", get="spot")[1]


def test_a_gap_is_named_and_the_table_still_runs(fetch, server, out):
    server.hole = hole("2025-06-10T18:00", 17)
    status, said, _ = fetch(get="imbalance")
    assert status == 0
    assert "It lacks 17 hours. The longest gap is 17 h from 2025-06-10 18:00 UTC. A run fills them." in said
    series = run(Scenario.load(out / "SE3.toml"), baseline=False).summary["series"]
    assert series["spot_price"]["filled_hours"] == series["up_price"]["filled_hours"] == 17


def test_a_long_gap_leaves_the_series_out_and_the_advice_works(fetch, server, out):
    server.hole = hole("2025-06-10T06:00", 30)
    status, said, _ = fetch(get="spot")
    assert (status, (out / "SE3.toml").exists()) == (1, False)
    assert "--max-gap-h 30 would accept that" in said
    assert (fetch(get="spot", max_gap_h=30)[0], len(server.asked)) == (0, 1)
    assert run(Scenario.load(out / "SE3.toml"), baseline=False).summary["series"]["spot_price"]["filled_hours"] == 30


def test_mimers_zeros_count_as_no_value(fetch, server, out):
    truth = server.truth
    server.truth = lambda series, area, times: np.select(
        [np.full(len(times), series == "fcr_n_price"), (times.hour == 7) & (series == "fcr_d_price")],
        [0, 0],
        truth(series, area, times),
    )
    status, said, _ = fetch("DK2", "2022-06-10", get="reserves")
    assert (status, list(toml(out / "DK2.toml")["data"])) == (1, ["fcr_d_price", "fcr_d_down_price"])
    assert "has no values" in said
    assert "It lacks 2 hours" in said


def test_history_alone_is_not_a_series(fetch, server):
    server.hole = hole("2025-06-09T22:00", 48)
    status, said, _ = fetch(get="spot", max_gap_h=100)
    assert status == 1
    assert "No hour of the run has a value." in said


def test_a_reply_that_does_not_read_is_kept_and_left_out(fetch, server, out):
    truth = server.truth
    server.truth = lambda series, *rest: truth(series, *rest) - 999 * (series == "temperature")
    status, said, _ = fetch(get="weather")
    assert status == 1
    assert "temperature: It is saved, but does not read" in said
    assert list(toml(out / "SE3.toml")["data"]) == ["radiation"]


def test_what_no_service_has_is_said_and_is_no_failure(fetch):
    status, said, _ = fetch("DK1", "2022-06-10", get="spot,reserves")
    assert status == 0
    assert "fcr_n_price, fcr_d_price, fcr_d_down_price: Flexflock knows no service that has it for DK1." in said
    assert "mfrr_up_price, mfrr_down_price: It can be fetched from Energinet only from 2023-06-21." in said


def test_without_a_token_the_rest_is_got_and_runs(fetch, server, out, monkeypatch):
    monkeypatch.delenv("ENTSOE_API_KEY")
    status, said, _ = fetch("NO1", get="imbalance,weather")
    assert status == 1
    assert "spot_price: ENTSO-E needs your own token, in the variable ENTSOE_API_KEY." in said
    assert "only together with spot_price" in said
    assert "/api" not in [asked.path for asked in server.asked]
    assert not run(Scenario.load(out / "NO1.toml"), baseline=False).summary["series"]["temperature"]["synthetic"]


def test_a_second_time_nothing_is_asked_or_changed(fetch, server, out, monkeypatch):
    fetch("FI", get="spot,weather")
    before, server.asked = contents(out), []
    monkeypatch.delenv("ENTSOE_API_KEY")
    assert (fetch("FI", get="spot,weather")[0], server.asked, contents(out)) == (0, [], before)


def test_a_longer_period_uses_the_whole_months_that_are_there(fetch, server):
    fetch("FI", "2025-06-30", 2, get="spot")
    server.asked = []
    assert fetch("FI", "2025-06-30", 4, get="spot")[0] == 0
    assert [(asked.query["periodStart"], asked.query["periodEnd"]) for asked in server.asked] == [
        ("202506302200", "202507032200")
    ]


@pytest.mark.parametrize("lose", [Path.unlink, lambda path: path.with_suffix(".source.toml").write_text("[")])
def test_a_lost_file_or_record_is_fetched_again(fetch, server, out, lose):
    fetch(get="spot")
    lose(next(out.rglob("*.json")))
    assert (fetch(get="spot")[0], len(server.asked)) == (0, 2)


def test_another_servers_replies_are_not_reused(fetch, start_server):
    fetch(get="spot")
    other = start_server()
    fetch(get="spot", server=other.url)
    assert len(other.asked) == 1


def test_a_young_reply_is_renewed_on_a_later_day_but_never_lost(fetch, server, out):
    def as_if_fetched_on(day):
        record = next(out.rglob("*.source.toml"))
        record.write_text(record.read_text().replace(str(toml(record)["fetched"].date()), day))
        server.asked = []

    fetch(get="spot")
    reply = next(out.rglob("*.json"))
    first = reply.read_bytes()
    as_if_fetched_on("2025-06-12")
    for answer, status in ((Answer(404), 1), (Answer(body={"records": []}), 0)):
        server.interfere = in_turn(answer)
        assert (fetch(get="spot")[0], reply.read_bytes()) == (status, first)
    truth = server.truth
    server.truth = lambda *arguments: truth(*arguments) + 1
    assert fetch(get="spot")[0] == 0
    assert reply.read_bytes() != first
    as_if_fetched_on("2025-06-12")
    reply.write_bytes(first)
    assert "was changed after it was fetched" in fetch(get="spot")[1]
    assert (server.asked, reply.read_bytes()) == ([], first)


@pytest.mark.parametrize(
    ("fault", "status"), [(OSError(errno.ENOSPC, "No space left on device"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_stop_while_writing_leaves_no_half_file_and_is_resumed(fetch, server, out, monkeypatch, fault, status):
    write_bytes = Path.write_bytes

    def stop_in_the_weather(path, content):
        if "open-meteo" not in str(path):
            return write_bytes(path, content)
        write_bytes(path, content[:100])
        raise fault

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", stop_in_the_weather)
        assert fetch(get="spot,weather")[0] == status
    stem = "SE3/energinet-elspot/2025-06-09_2025-06-11"
    assert set(contents(out)) == {f"{stem}.json", f"{stem}.source.toml"}
    server.asked = []
    assert (fetch(get="spot,weather")[0], len(server.asked)) == (0, 1)


def test_a_failure_does_not_cost_the_earlier_table(fetch, server, out):
    fetch(get="spot,weather")
    table = (out / "SE3.toml").read_bytes()
    server.interfere = in_turn(Answer(404))
    status, said, _ = fetch(days=5, get="spot,weather")
    assert (status, (out / "SE3.toml").read_bytes()) == (1, table)
    assert "would lose spot_price" in said


def test_a_users_changes_to_the_table_are_not_overwritten(fetch, server, out):
    fetch(get="spot")
    with (out / "SE3.toml").open("a") as file:
        file.write("[households.mine]\n")
    before = contents(out)
    status, _, error = fetch(get="weather")
    assert (status, len(server.asked), contents(out)) == (2, 1, before)
    assert "has your own changes" in error


def echo(asked):
    return f"{'-' * 90} {asked.url} {asked.headers.get('x-api-key')}"


@pytest.mark.parametrize(
    "answer",
    [
        lambda asked: None,
        lambda asked: Answer(400, acknowledgement(echo(asked)[-250:])),
        lambda asked: Answer(401, {"message": echo(asked)[-190:].upper()}),
        lambda asked: Answer(500, "-" * 190 + asked.query.get("securityToken", asked.headers.get("x-api-key"))),
        lambda asked: Answer(302, headers={"Location": asked.url}),
        lambda asked: Answer(302, headers={"Location": f"http://[{asked.url}"}),
        lambda asked: Answer(body={"data": [{"value": 1}], "pagination": {"total": 1}, "you sent": echo(asked)}),
    ],
)
def test_tokens_are_never_written_printed_or_logged(fetch, server, tmp_path, caplog, answer):
    caplog.set_level(logging.DEBUG)
    server.interfere = lambda asked: answer(asked) if asked.path.startswith("/api") else None
    _, said, progress = fetch("FI", get="spot,frequency,weather")
    everything = (said + progress + caplog.text + str(contents(tmp_path))).lower()
    for token in TOKENS.values():
        assert token in str(server.asked)
        assert token[:8] not in everything
        assert token[-8:] not in everything


def test_a_token_goes_to_its_own_service_only(fetch, server):
    server.hole = hole("2025-01-01", 8760)
    fetch("FI", get="imbalance,reserves,weather")
    paths = [{asked.path for asked in server.asked if token in str(asked)} for token in TOKENS.values()]
    assert paths == [{"/api"}, {f"/api/datasets/{number}/data" for number in (317, 318, 283, 329, 330)}]


def test_a_redirect_is_followed_only_within_the_origin(fetch, server, start_server):
    other = start_server()
    server.interfere = lambda asked: Answer(302, headers={"Location": other.url + asked.url})
    status, said, _ = fetch("FI", get="spot,frequency")
    assert (status, other.asked) == (1, [])
    assert said.count("redirected the request") == 2
    server.interfere = lambda asked: (
        None if "moved" in asked.query else Answer(301, headers={"Location": f"{asked.url}&moved=1"})
    )
    assert fetch("FI", get="spot")[0] == 0


@pytest.mark.parametrize(
    ("token", "advice"), [("mistyped", "Check the token in"), ("two\nlines", "sign that no token has")]
)
def test_a_wrong_token_is_named_by_its_variable_and_tried_once(fetch, server, monkeypatch, token, advice):
    monkeypatch.setenv("FINGRID_API_KEY", token)
    status, said, progress = fetch("FI", get="reserves")
    assert status == 1
    assert len(server.asked) <= 1
    assert advice in said
    assert "FINGRID_API_KEY" in said
    assert token[-5:] not in said + progress


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"area": "SE5"}, "no area 'SE5'"),
        ({"get": "spot,wether"}, "Did you mean 'weather'?"),
        ({"start": "2999-01-01"}, "--start must be from 1980-01-01 to yesterday"),
        ({"start": "0001-01-01"}, "--start must be from 1980-01-01 to yesterday"),
        ({"days": 7000}, "Set --days to"),
        ({"place": (18.1, 59.3)}, "outside the Nordic areas"),
        ({"out": __file__}, "Change --out"),
    ],
)
def test_bad_input_is_refused_before_any_request(fetch, server, options, message):
    status, _, error = fetch(**options)
    assert (status, server.asked) == (2, [])
    assert message in error


@pytest.mark.parametrize(
    "origin", ["", "http://plain.invalid", "file:///", "https://me:word@x.invalid", "https://x.invalid:port"]
)
def test_a_server_that_would_expose_a_token_is_refused(origin):
    with pytest.raises(InputError, match="--server must be"):
        client.checked_server(origin)
