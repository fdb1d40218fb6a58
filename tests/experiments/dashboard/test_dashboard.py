"""The dashboard in a real browser."""

import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from experiments import Scenario, run
from experiments.dashboard import controls
from experiments.dashboard.live import LiveSimulation
from tests.cli import free_port
from tests.helpers import busy_scenario, scenario

NAME = "<img src=x>$a^$"
HOMES = {"count": 25, "behaviour": "price_responsive", "heat_pump": {"share": 0.5}, "pv": {"share": 0.02}}
HOMES |= {"battery": {"behaviour": "co_optimised"}, "enrolled": 1.0}
in_a_browser = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on the PATH")


def mine():
    keys = {"households": {NAME: HOMES, "few": {"count": 4}}, "aggregator.strategy": "frequency_reserve"}
    return scenario(days=2).with_values(keys | {"markets.real_homes_per_home": 1000})


def test_the_live_model_shows_the_gains_of_a_run():
    settings = busy_scenario(days=1)
    model = LiveSimulation(settings)
    model.run_model()
    assert model.gains()["Gain, EUR"].to_dict() == pytest.approx(run(settings).actors["gain_eur"].to_dict())
    power_kw = model.power_kw_of(3).drop(columns="time")
    assert power_kw.pop("meter").tolist() == pytest.approx(power_kw.sum(axis=1).tolist(), abs=1e-4)


def test_passive_means_every_device_in_the_run_and_in_the_baseline():
    behaviour, baseline = controls.of_group(mine(), NAME)[0], controls.of_scenario(mine())[1]
    assert (behaviour.value, baseline.value) == ("mixed", "the_same_homes")
    idle = mine().with_values(behaviour.keys("passive") | {"aggregator.strategy": "none"})
    for settings in (idle, mine().with_values(baseline.keys("passive_homes")).baseline_scenario()):
        assert all(fleet.behaves_as("passive").all() for fleet in LiveSimulation(settings).fleets.values())


@contextmanager
def opened(*arguments):
    """A page that reaches only its own server."""
    port = free_port()
    address, strays = f"http://127.0.0.1:{port}/", []
    command = [sys.executable, "-m", "experiments.cli", "dashboard", *arguments, "--port", str(port), "--no-browser"]
    server = subprocess.Popen(command)
    try:
        for _ in range(900):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            assert server.poll() is None
            time.sleep(0.2)
        expect.set_options(timeout=90_000)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1280, "height": 800})
            page.set_default_timeout(90_000)
            page.route(
                lambda url: not url.startswith(address), lambda route: (strays.append(route.request.url), route.abort())
            )
            page.on("response", lambda response: response.status >= 500 and strays.append(response.url))
            page.goto(address)
            expect(page.locator(".status")).to_contain_text("Press Play")
            yield page
            browser.close()
    finally:
        server.kill()
        server.wait()
    assert strays == []


def menu(page, label):
    return page.locator(".v-select", has=page.get_by_text(label, exact=True).and_(page.locator("label")))


def choose(page, label, text):
    menu(page, label).click()
    page.locator(".menuable__content__active").get_by_text(text, exact=True).click()


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.get_by_label(label, exact=True).press("Enter")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def saved(page, path):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save as a scenario file").click()
    download.value.save_as(path)
    return Scenario.load(path)


@in_a_browser
def test_a_users_file_from_opening_to_the_end_of_its_run(tmp_path):
    (file := tmp_path / "mine.toml").write_text(mine().to_toml())
    with opened(file) as page:
        status = page.locator(".status")
        choose(page, "Group", "few")
        expect(page.get_by_label("Households", exact=True)).to_have_value("4")
        choose(page, "Group", NAME)
        expect(page.get_by_label("Solar panels, share")).to_have_value("0.02")
        assert saved(page, tmp_path / "same.toml").to_toml() == mine().to_toml()
        expect(page.locator(".baseline")).to_contain_text("responding to prices shows no gain")
        assert not re.search("page 0|use threads", page.locator("body").inner_text(), re.IGNORECASE)

        page.get_by_label("Household", exact=True).fill("17")
        page.get_by_label("Households", exact=True).fill("30")  # typed, and not yet confirmed
        page.get_by_role("button", name="Step", exact=True).dispatch_event("click")
        expect(status).to_contain_text("1 of 48 hours")
        expect(page.get_by_label("Household", exact=True)).to_have_value("17")
        expect(page.get_by_label("Households", exact=True)).to_have_value("30")
        page.get_by_label("Households", exact=True).fill("25")
        page.get_by_role("button", name="Step", exact=True).scroll_into_view_if_needed()
        expect(page.locator(".orders")).to_be_in_viewport(ratio=1)
        expect(page.locator(".orders tr", has_text="FCR-N bid").first).to_contain_text(
            re.compile(r"sell.*kW.*EUR/MW", re.DOTALL)
        )
        expect(page.locator(".orders")).to_contain_text("FCR-N award")
        expect(page.locator(".settlements")).to_contain_text(f"Households: {NAME}")

        choose(page, "Pace", "A day at a time")
        press(page, "Play")
        expect(page.locator(".ending")).to_have_text("The run has ended.")
        expect(status).to_contain_text("48 of 48 hours")
        before = page.locator(".household img").get_attribute("src")
        enter(page, "Household", "3")
        expect(page.locator(".household")).to_contain_text("Home 3")
        expect(page.locator(".household img")).not_to_have_attribute("src", before)

        enter(page, "Heat pump, share", "1")
        expect(status).to_contain_text("Press Play")
        file.write_text("days = = 3")
        page.reload()
        expect(page.get_by_label("Heat pump, share")).to_have_value(re.compile(r"^1(\.0)?$"))
        press(page, "Read the file again")
        expect(page.locator(".refusal")).to_contain_text("Mend the TOML")
        assert saved(page, tmp_path / "saved.toml").households[NAME].heat_pump.share == 1


@in_a_browser
def test_it_opens_on_first_look_and_a_refused_choice_gives_way_with_its_reason_in_sight():
    with opened() as page:
        expect(page.locator(".status")).to_contain_text("200 households in SE3")
        expect(page.locator(".baseline")).to_contain_text("is passive")
        choose(page, "Strategy", "Intraday")
        expect(page.locator(".refusal")).to_be_in_viewport(ratio=1)
        expect(menu(page, "Strategy")).to_contain_text("Stacked")
        choose(page, "Strategy", "Load shifting")
        expect(page.locator(".notices")).to_contain_text("aggregator.stacked has no effect")
        choose(page, "Minutes a step", "15")
        expect(page.locator(".refusal")).to_contain_text("by the hour")
        expect(page.locator(".refusal")).to_be_in_viewport(ratio=1)
        expect(menu(page, "Minutes a step")).to_contain_text("60")
        enter(page, "Share enrolled", "2")
        expect(page.locator(".refusal")).to_contain_text("enrolled")
        expect(page.get_by_label("Share enrolled")).to_have_value(re.compile(r"^1(\.0)?$"))
