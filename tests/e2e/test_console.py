"""The console, in headless Chromium."""

import json
import re

import requests
from conftest import press, public_jwk, shot, sign_in
from cryptography.hazmat.primitives.asymmetric import ec
from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)> & <b>Ann</b>"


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
    expect(page.get_by_text("does not resemble")).to_be_visible()
    expect(page.get_by_text("Clear enough")).to_have_count(0)
    press(page, "Enrol it anyway")
    expect(page.get_by_role("cell", name="Doubtful")).to_contain_text("did not resemble")
    shot(page, "enrol-errors")


def test_on_a_tablet_users_are_tried_unlocked_disabled_and_deleted(page, server, ecg):
    page.set_viewport_size({"width": 768, "height": 1024})
    for person in range(1, 5):
        server.enrol(f"simulated-00{person}", ecg(person))
    door = {"Authorization": f"Bearer {server.client('door')}"}
    for recording in [ecg(1, 2), ecg(1, 3), ecg(0), *[ecg(2)] * 5]:
        requests.post(f"{server.url}/authenticate?user_id=simulated-001", recording.read_bytes(), headers=door)
    sign_in(page)
    expect(page.get_by_role("cell", name="Locked")).to_be_visible()
    shot(page, "users")
    page.get_by_label("Status").select_option("locked")
    expect(page.locator("tbody tr")).to_have_count(1)

    page.get_by_role("link", name="Try a recording").click()
    expect(page.get_by_text("A dry run")).to_be_visible()
    page.set_input_files("input[type=file]", ecg(1, 4))
    expect(page.get_by_role("alert")).to_contain_text("would be refused. The user is locked")
    page.set_input_files("input[type=file]", ecg(3))
    expect(page.get_by_role("alert")).to_contain_text("has been used before")
    page.set_input_files("input[type=file]", ecg(3, 2))
    expect(page.get_by_text("It would pass as simulated-003")).to_be_visible()
    shot(page, "try")
    server.admin("PATCH", "/clients/door", json={"require_signed": True})
    page.get_by_label("Client").select_option("door")
    expect(page.get_by_role("alert")).to_contain_text("only signed captures")

    page.get_by_role("link", name="simulated-001").click()
    expect(page.get_by_role("alert")).to_contain_text(re.compile(r"Locked until \d"))
    expect(page.get_by_text("6 of the last 8 attempts were refused. The scores were far below")).to_be_visible()
    expect(page.locator("circle.refused")).to_have_count(5)
    expect(page.get_by_role("cell", name="poor_signal")).to_contain_text("The signal is flat")
    shot(page, "locked-user")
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
    expect(page.get_by_role("row", name="client.create")).to_contain_text("Client door")
    shot(page, "audit-all")
    page.get_by_label("Outcome").select_option("no_match")
    press(page, "Filter")
    expect(page.locator("tbody tr")).to_have_count(5)
    with page.expect_download() as export:
        press(page, "Export CSV")
    assert export.value.path().read_text().count("no_match,below_threshold") == 5
    page.get_by_label("To", exact=True).fill("2020-01-01")
    press(page, "Filter")
    expect(page.get_by_text("No event matches")).to_be_visible()


def test_clients_show_what_their_rates_cost_here_and_errors_can_be_retried(page, server, ecg):
    door = {"Authorization": f"Bearer {server.client('old-door')}"}
    for person in range(1, 7):
        server.enrol(f"u{person}", ecg(person), groups=["staff"])
    for person in range(1, 7):
        for recording in ecg(person, 2), ecg(person, 3), ecg(person % 6 + 1):
            requests.post(f"{server.url}/authenticate?user_id=u{person}", recording.read_bytes(), headers=door)
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    sign_in(page)
    page.get_by_role("link", name="Sensors").click()
    expect(page.locator("dl div", has_text="Refused in 30 days")).to_contain_text("33% of 18")
    expect(page.get_by_text("Strangers: 30 scores")).to_be_visible()
    shot(page, "site")

    page.route("**/sensors", lambda route: route.abort(), times=1)
    page.get_by_role("link", name="Clients").click()
    expect(page.get_by_role("alert")).to_contain_text("cannot be reached")
    press(page, "Try again")
    press(page, "Add client")
    dialog = page.get_by_role("dialog")
    dialog.locator("[name=id]").fill("front-door")
    dialog.locator("[name=verify_far]").select_option("0.0005")
    expect(dialog.locator("label", has_text="pass verification")).to_contain_text("33% of the 18 tries")
    expect(dialog.locator("label", has_text="pass identification")).to_contain_text("It sees 6 users")
    shot(page, "client-form")
    dialog.locator("[name=group]").fill("Staff")
    press(dialog, "Add client")
    expect(dialog.get_by_role("alert")).to_contain_text("There is no group “Staff” yet. The groups are staff")
    dialog.locator("[name=group]").fill("staff")
    press(dialog, "Add client")
    press(page, "Copy")
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    assert page.evaluate("navigator.clipboard.readText()").startswith("hg_client_")
    press(page, "Done")
    press(page.get_by_role("row", name="front-door"), "Disable")
    press(dialog, "Disable")
    expect(page.get_by_role("row", name="front-door")).to_contain_text("Disabled")
    client = server.admin("GET", "/clients/front-door")
    assert (client["verify_far"], client["group"], client["disabled"]) == (0.0005, "staff", True)
    shot(page, "clients")


def test_each_role_is_shown_only_what_it_may_do(page, server, ecg):
    server.enrol("ann", ecg(1), groups=["staff"])
    server.client("door")
    refused, keys = [], {}
    page.on("response", lambda answer: answer.status == 403 and refused.append(answer.url))
    sign_in(page)
    page.get_by_role("link", name="Keys").click()
    for role in "enroller", "auditor":
        press(page, "Add key")
        page.locator("[name=name]").fill(role)
        page.locator("[name=role]").select_option(role)
        press(page.get_by_role("dialog"), "Add key")
        keys[role] = page.locator(".secret").inner_text()
        press(page, "Done")
    shot(page, "keys")

    press(page, "Sign out")
    sign_in(page, keys["auditor"])
    expect(page.locator("nav a")).to_have_text(["Users", "Sensors", "Clients", "Audit log"])
    for link, text in ("ann", "have not tried"), ("Sensors", "Look-alikes"), ("Clients", "There are no readers"):
        page.get_by_role("link", name=link, exact=True).click()
        expect(page.get_by_text(text)).to_be_visible()
        expect(page.locator("main button:visible")).to_have_count(0)

    press(page, "Sign out")
    sign_in(page, keys["enroller"])
    expect(page.locator("nav a")).to_have_text(["Users"])
    press(page, "Add user")
    page.locator("[name=id]").fill("bob")
    page.locator("[name=groups]").fill("stafff")
    for _ in range(2):
        press(page.get_by_role("dialog"), "Add user")
        expect(page.get_by_text("stafff").first).to_be_visible()
    page.set_input_files("input[type=file]", ecg(1, 2))
    expect(page.get_by_text("matches the user ann")).to_be_visible()
    page.set_input_files("input[type=file]", ecg(2))
    press(page, "Enrol this recording")
    expect(page.get_by_text("1 of 3 recordings")).to_be_visible()
    expect(page.locator("main button:visible")).to_have_text(["Start recording", "Make a PIN", "Let them choose one"])
    assert not refused


def test_a_sensor_is_shown_as_unmeasured_until_enough_people_are_enrolled(page, server, ecg):
    for person in range(1, 5):
        server.admin("POST", "/users", json={"id": f"u{person}"})
        server.admin("POST", f"/users/u{person}/recordings?sensor=plate", data=ecg(person).read_bytes())
    server.admin("POST", "/users", json={"id": "u5"})
    sign_in(page)
    expect(page.get_by_text("not yet promised on the sensor plate")).to_be_visible()
    page.get_by_role("link", name="u5").click()
    page.locator("[name=sensor]").fill("plate")
    page.set_input_files("input[type=file]", ecg(5))
    press(page, "Enrol this recording")
    expect(page.get_by_role("cell", name="plate")).to_be_visible()
    page.get_by_role("link", name="Sensors").click()
    expect(page.locator(".card", has_text="plate").locator(".badge").first).to_have_text("Measured")
    expect(
        page.locator(".card", has=page.get_by_role("heading", name="default", exact=True)).locator(".badge").first
    ).to_have_text("Unmeasured")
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
