"""Enrolling with two leads, and in two states of the body."""

import subprocess

from conftest import BINARY, press, shot, sign_in
from playwright.sync_api import expect


def test_a_sensor_with_two_leads_is_added_and_both_are_drawn(page, server, ecg, tmp_path):
    subprocess.run([BINARY, "simulate", tmp_path / "two", "--people", "1", "--leads", "I,II"], check=True)
    server.enrol("ann", ecg(1))
    sign_in(page)
    page.get_by_role("link", name="Sensors").click()
    press(page, "Add sensor")
    page.get_by_label("Name").fill("clinic")
    page.get_by_label("Leads").select_option("I,II")
    press(page.get_by_role("dialog"), "Add sensor")
    expect(page.get_by_text("I and II", exact=True)).to_be_visible()

    page.get_by_role("link", name="Users").click()
    page.get_by_role("link", name="ann").click()
    page.locator("[name=sensor]").fill("clinic")
    page.locator("input[type=file]").set_input_files(ecg(1, 2))
    expect(page.get_by_role("alert")).to_contain_text("Lead II is missing")
    page.locator("input[type=file]").set_input_files(tmp_path / "two/simulated-001/2.csv")
    for lead in "Lead I", "Lead II":
        expect(page.get_by_role("heading", name=lead, exact=True)).to_be_visible()
    expect(page.locator(".wave.newest")).to_have_count(2)
    shot(page, "two-leads")
    press(page, "Enrol this recording")
    expect(page.get_by_text("Enrolled.", exact=True)).to_be_visible()


def test_three_recordings_at_rest_are_followed_by_one_after_stairs(page, server, ecg):
    server.enrol("ann", ecg(1))
    for take in 2, 3:
        server.admin("POST", "/users/ann/recordings", data=ecg(1, take).read_bytes())
    sign_in(page)
    page.get_by_role("link", name="ann").click()
    expect(page.get_by_text("after a minute of stairs")).to_be_visible()
