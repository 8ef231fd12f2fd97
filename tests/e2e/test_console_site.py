"""The console at a site that has doors: who is ready for them, for how long, and who keeps needing a PIN."""

import numpy
import requests
from conftest import press, shot, sign_in
from playwright.sync_api import expect


def test_the_doors_sensor_is_chosen_and_nobody_is_ready_whom_no_door_knows(page, server, ecg):
    server.client("front", sensor="plate")
    server.client("lab", sensor="plate", group="lab")
    server.enrol("ann", ecg(1))
    server.admin("POST", "/users/ann/recordings?recorded_at=2024-01-01T00:00:00Z", data=ecg(1, 2).read_bytes())
    server.admin("POST", "/users", json={"id": "bob"})
    server.admin("POST", "/users/bob/recordings?sensor=plate", data=ecg(2).read_bytes())
    sign_in(page)
    page.get_by_label("Status").select_option("no_door")
    expect(page.locator("tbody tr")).to_have_text(["ann––2No door knows them"])
    page.get_by_role("link", name="ann").click()
    expect(page.get_by_text("front: not enrolled with plate")).to_be_visible()

    sensor = page.locator("[name=sensor]")
    expect(sensor).to_have_value("plate")
    sensor.fill("default")
    sensor.blur()
    expect(page.get_by_text("No door uses the sensor default")).to_be_visible()
    sensor.fill("")
    sensor.blur()
    page.set_input_files("input[type=file]", ecg(2, 2))
    expect(page.get_by_text("matches the user bob")).to_be_visible()
    page.set_input_files("input[type=file]", ecg(1, 3))
    press(page, "Enrol this recording")
    expect(page.locator(".doors .badge")).to_have_text(["front", "lab: not in the group lab"])
    shot(page, "doors")


def test_a_visitors_time_is_set_in_the_admins_own_zone(browser, server):
    page = browser.new_page(timezone_id="Asia/Tokyo")
    page.goto(f"{server.url}/console")
    sign_in(page)
    press(page, "Add user")
    page.locator("[name=id]").fill("guest")
    page.get_by_label("Valid until").fill("2020-03-01T17:00")
    press(page.get_by_role("dialog"), "Add user")
    expect(page.get_by_text("Expired")).to_be_visible()
    assert server.admin("GET", "/users/guest")["valid_until"] == "2020-03-01T08:00:00Z"
    press(page, "Edit")
    expect(page.get_by_label("Valid until")).to_have_value("2020-03-01T17:00")
    page.get_by_label("Valid until").fill("")
    press(page, "Save")
    expect(page.get_by_text("Not enrolled")).to_be_visible()
    page.close()


def on_a_bad_day(server, recording):
    """Blurred just enough for the ECG alone to be refused."""
    samples, blurred = numpy.loadtxt(recording, delimiter=",", skiprows=1)[:, 1], server.log.with_name("blurred.csv")
    for width in range(3, 40):
        numpy.savetxt(
            blurred, numpy.convolve(samples, numpy.hanning(width) / sum(numpy.hanning(width))), header="fs=250"
        )
        ranking = server.admin("POST", "/match", data=blurred.read_bytes())
        if ranking["candidates"][0]["score"] < ranking["threshold"]:
            return blurred
    raise AssertionError("no blur has it refused")


def test_those_who_keep_needing_a_pin_or_a_confirmation_are_listed_with_the_reason(page, server, ecg):
    server.enrol("ann", ecg(1))
    server.admin("POST", "/users/ann/pin", json={"pin": "4711"})
    server.enrol("bob", ecg(2))
    keypad, desk = server.client("keypad", pin="fallback"), server.client("desk", learn=True)
    for take in 2, 3:
        assert server.send_pin(
            keypad, server.authenticate(keypad, on_a_bad_day(server, ecg(1, take)), user_id="ann"), "4711"
        ).ok
        attempt = server.authenticate(desk, ecg(3, take), user_id="bob").json()["attempt"]
        url, key = f"{server.url}/attempts/{attempt}/confirm", {"Authorization": f"Bearer {desk}"}
        assert requests.post(url, headers=key).ok
    sign_in(page)
    listed = page.locator(".card", has_text="Who keeps needing their PIN").locator("tbody tr")
    expect(listed).to_contain_text(["ann2 of 2 visitsThe scores were a little below", "although it was them"])
    shot(page, "fallbacks")
    page.get_by_label("Status").select_option("refused")
    expect(page.locator("tbody").first.locator("a")).to_have_text(["bob"])
    page.get_by_role("link", name="bob").first.click()
    expect(page.get_by_text("A client confirmed 2 times that it was them")).to_be_visible()


def test_on_a_phone_no_page_scrolls_sideways_and_the_focus_stays_where_the_action_was(page, server, ecg):
    page.set_viewport_size({"width": 320, "height": 640})
    long = "a-name-that-is-longer-than-a-phone-is-wide-and-has.no.space"
    server.enrol(long, ecg(1), groups=[long])
    server.authenticate(server.client(long), ecg(2), user_id=long)
    sign_in(page)
    for name in "Try a recording", "Sensors", "Clients", "Keys", "Webhooks", "Audit log", "Users", long:
        page.get_by_role("link", name=name, exact=True).click()
        expect(page.locator("[aria-busy]")).to_have_count(0)
        page.wait_for_load_state("networkidle")
        shot(page, f"phone-{name[:8]}")
    page.set_input_files("input[type=file]", ecg(1, 2))
    expect(page.get_by_text("Clear enough")).to_be_visible()
    shot(page, "phone-preview")

    for pressed, focused in ("Disable", "Enable"), ("Enable", "Disable"):
        press(page, pressed)
        expect(page.get_by_role("button", name=focused)).to_be_focused()
    press(page, "Edit")
    page.locator("[name=name]").fill("Ann")
    press(page, "Save")
    expect(page.get_by_role("heading", level=1)).to_have_text("Ann")
    expect(page.get_by_role("button", name="Edit")).to_be_focused()
    press(page, "Enrol this recording")
    expect(page.locator(":focus")).to_contain_text("Enrolled.")
