"""PINs in the console."""

from conftest import press, shot, sign_in
from playwright.sync_api import expect


def test_an_enroller_makes_a_pin_and_the_try_page_asks_for_it(page, server, ecg):
    server.enrol("ann", ecg(1))
    server.client("door")
    sign_in(page, server.admin("POST", "/admin-keys", json={"name": "desk", "role": "enroller"})["api_key"])
    page.get_by_role("link", name="ann").click()
    press(page, "Let them choose one")
    page.get_by_role("dialog").get_by_label("PIN").fill("1234")
    press(page, "Set the PIN")
    expect(page.get_by_role("alert")).to_contain_text("run of digits")
    press(page, "Cancel")
    press(page, "Make a PIN")
    pin = page.locator(".secret").inner_text()
    press(page, "Done")
    expect(page.get_by_text("They have a PIN.")).to_be_visible()
    shot(page, "pin-made")

    press(page, "Sign out")
    sign_in(page)
    page.get_by_role("link", name="Clients").click()
    press(page, "Edit")
    page.get_by_label("Ask for a PIN").select_option("always")
    press(page, "Save")
    expect(page.get_by_text("Always a PIN")).to_be_visible()

    page.get_by_role("link", name="Try").click()
    page.get_by_label("Client").select_option("door")
    for recording, typed, said in (
        (ecg(1, 2), "9071", "The PIN was wrong"),
        (ecg(2, 3), pin, "may have been stolen"),
        (ecg(1, 4), pin, "it would pass as ann"),
    ):
        page.locator("input[type=file]").set_input_files(recording)
        expect(page.get_by_role("heading", name=recording.name)).to_be_visible()
        page.locator("[name=pin]").fill(typed)
        press(page, "Try the PIN")
        expect(page.get_by_text(said)).to_be_visible()
    shot(page, "pin-tried")
    assert server.admin("GET", "/users/ann")["pin_failures"] == 1
