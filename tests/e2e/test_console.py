"""The console, in headless Chromium. With SCREENSHOTS set to a folder, each step is saved there."""

import json
import os
import re
import shutil

import pytest
import requests
from conftest import ADMIN_KEY, public_jwk
from cryptography.hazmat.primitives.asymmetric import ec
from playwright.sync_api import expect, sync_playwright

MARKUP = "<img src=x onerror=alert(1)> & <b>Ann</b>"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if not path:
        pytest.skip("Chromium is not installed; put it on the PATH or name it in CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser, server):
    page = browser.new_page(viewport={"width": 1180, "height": 900})
    faults = []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on(
        "console", lambda line: line.type == "error" and "Failed to load" not in line.text and faults.append(line.text)
    )
    page.on("request", lambda request: server.url in request.url or faults.append(request.url))
    assert "default-src 'none'" in page.goto(f"{server.url}/console").headers["content-security-policy"]
    yield page
    page.close()
    assert not faults


def shot(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)


def sign_in(page, key=ADMIN_KEY):
    page.get_by_label("Admin key").fill(key)
    page.keyboard.press("Enter")


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def test_by_keyboard_a_name_that_is_markup_stays_text(page):
    sign_in(page, "wrong")
    expect(page.get_by_role("alert")).to_contain_text("not an admin key")
    shot(page, "sign-in")
    sign_in(page)
    expect(page.get_by_text("There are no users yet")).to_be_visible()
    for key in "Tab", "Enter":
        page.keyboard.press(key)
    page.keyboard.type("ann")
    page.keyboard.press("Tab")
    page.keyboard.type(MARKUP)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    page.get_by_role("link", name="Users").click()
    expect(page.get_by_role("cell", name=MARKUP)).to_be_visible()
    assert page.locator("main img, main b").count() == 0
    page.get_by_label("Find").fill("nobody")
    expect(page.get_by_text("No user has that")).to_be_visible()
    press(page, "Sign out")
    expect(page.get_by_label("Admin key")).to_be_visible()


def test_enrolling_shows_the_ecg_and_its_verdict(page, server, ecg, tmp_path):
    server.enrol("simulated-001", ecg(1), name="Simulated person 1", groups=["staff"])
    server.admin("POST", "/users/simulated-001/recordings", data=ecg(1, 2).read_bytes())
    sign_in(page)
    page.get_by_role("link", name="simulated-001").click()
    expect(page.get_by_text("on a second day")).to_be_visible()

    drop = "text => { const data = new DataTransfer(); data.items.add(new File([text], 'visit.csv')); return data }"
    page.dispatch_event(".drop", "drop", {"dataTransfer": page.evaluate_handle(drop, ecg(1, 3).read_text())})
    expect(page.locator(".wave.earlier")).to_have_count(2)
    assert page.locator(".mark.kept").count() > 10
    shot(page, "enrol")
    press(page, "Enrol this recording")
    expect(page.get_by_role("button", name="Remove")).to_have_count(3)

    (tmp_path / "report.pdf").write_text("%PDF-1.4")
    page.set_input_files("input[type=file]", [ecg(0), tmp_path / "report.pdf", ecg(2)])
    expect(page.get_by_role("alert")).to_contain_text(["Touch both electrodes", "This is a PDF"])
    press(page, "Enrol this recording")
    expect(page.get_by_text("does not resemble")).to_be_visible()
    shot(page, "enrol-errors")


def test_on_a_tablet_users_are_tried_unlocked_disabled_and_deleted(page, server, ecg):
    page.set_viewport_size({"width": 768, "height": 1024})
    for person in range(1, 5):
        server.enrol(f"simulated-00{person}", ecg(person))
    door = {"Authorization": f"Bearer {server.client('door')}"}
    for recording in [ecg(1, 2), ecg(1, 3), ecg(0), *[ecg(2)] * 5]:
        requests.post(f"{server.url}/authenticate?user_id=simulated-001", recording.read_bytes(), headers=door)
    sign_in(page)
    expect(page.get_by_text("Locked")).to_be_visible()
    shot(page, "users")

    page.get_by_role("link", name="Try a recording").click()
    expect(page.get_by_text("A dry run")).to_be_visible()
    page.set_input_files("input[type=file]", ecg(1, 4))
    expect(page.get_by_text("It would pass as simulated-001")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 768
    shot(page, "try")

    page.get_by_role("link", name="simulated-001").click()
    press(page, "Unlock")
    expect(page.get_by_role("alert")).to_have_count(0)
    press(page, "Disable")
    expect(page.get_by_role("button", name="Enable")).to_be_visible()
    user = server.admin("GET", "/users/simulated-001")
    assert user["disabled"] and not user["locked"]
    press(page, "Delete")
    press(page.get_by_role("dialog"), "Delete")
    expect(page.get_by_role("link", name=re.compile("simulated"))).to_have_count(3)

    page.get_by_role("link", name="Audit log").click()
    expect(page.get_by_text("Refused: 5", exact=True)).to_be_visible()
    page.get_by_label("Outcome").select_option("no_match")
    press(page, "Filter")
    expect(page.locator("tbody tr")).to_have_count(5)
    shot(page, "audit")


def test_clients_show_what_their_rates_cost_and_errors_can_be_retried(page, server):
    sign_in(page)
    expect(page.get_by_text("There are no users yet")).to_be_visible()
    page.route("**/model", lambda route: route.abort(), times=1)
    page.get_by_role("link", name="Clients").click()
    expect(page.get_by_role("alert")).to_contain_text("cannot be reached")
    press(page, "Try again")
    press(page, "Add client")
    page.locator("[name=id]").fill("front-door")
    page.locator("[name=verify_far]").select_option("0.0005")
    shot(page, "client-form")
    press(page.get_by_role("dialog"), "Add client")
    expect(page.locator(".secret")).to_contain_text("hg_client_")
    press(page, "Done")
    [rate] = [rate for rate in server.admin("GET", "/model")["rates"] if rate["far"] == 0.0005]
    expect(page.get_by_role("cell", name="1 in 2,000")).to_contain_text(
        f"{round(100 * rate['false_rejects'])}% of owners"
    )
    assert server.admin("GET", "/clients/front-door")["verify_far"] == 0.0005
    shot(page, "clients")


def test_a_sensor_is_shown_as_unmeasured_until_enough_people_are_enrolled(page, server, ecg):
    for person in range(1, 5):
        server.admin("POST", "/users", json={"id": f"u{person}"})
        server.admin("POST", f"/users/u{person}/recordings?sensor=plate", data=ecg(person).read_bytes())
    server.admin("POST", "/users", json={"id": "u5"})
    sign_in(page)
    expect(page.get_by_text("not yet promised on the sensor plate")).to_be_visible()
    page.get_by_role("link", name="u5").click()
    page.get_by_label("Sensor").fill("plate")
    page.set_input_files("input[type=file]", ecg(5))
    press(page, "Enrol this recording")
    expect(page.get_by_role("cell", name="plate")).to_be_visible()
    page.get_by_role("link", name="Sensors").click()
    expect(page.locator(".card", has_text="plate").locator(".badge")).to_have_text("Measured")
    expect(page.locator(".card", has_text="default").locator(".badge")).to_have_text("Unmeasured")
    shot(page, "sensors")


def test_a_reader_is_added_and_removed_and_a_private_key_is_not_sent(page, server):
    server.client("door")
    jwk = public_jwk(ec.generate_private_key(ec.SECP256R1()))
    sign_in(page)
    page.get_by_role("link", name="Clients").click()
    press(page, "Add reader")
    dialog = page.get_by_role("dialog")
    for name, value in {"id": "r1", "client_id": "door", "public_key": json.dumps(jwk | {"d": "secret"})}.items():
        dialog.locator(f"[name={name}]").fill(value)
    press(dialog, "Add reader")
    expect(dialog.get_by_role("alert")).to_contain_text("was not sent")
    dialog.locator("[name=public_key]").fill(json.dumps(jwk))
    press(dialog, "Add reader")
    expect(page.get_by_role("cell", name="r1")).to_be_visible()
    shot(page, "readers")
    press(page, "Remove")
    press(dialog, "Remove")
    expect(page.get_by_text("There are no readers")).to_be_visible()
