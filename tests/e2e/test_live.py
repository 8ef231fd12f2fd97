"""Live capture in Chromium. No real device is tried: stand-ins replay each one's bytes, with simulated ECG in them."""

import re
import struct
import subprocess
from pathlib import Path

import pytest
from conftest import BINARY, ENVIRONMENT, press, shot, sign_in
from playwright.sync_api import expect

START, STOP = [2, 0, 0, 1, 130, 0, 1, 1, 14, 0], [3, 0]
RATE_LINE = "# Sample rate: 250 Hz"


def millivolts(folder, rate):
    options = ["--people=1", "--days=1", "--recordings=1", "--seconds=40", f"--sample-rate={rate}"]
    subprocess.run([BINARY, "simulate", folder, *options], check=True)
    return [float(line.split(",")[1]) for line in (folder / "simulated-001/1.csv").read_text().splitlines()[1:]]


def polar_frame(number, samples):
    last_ns = 599_616_000 * 10**9 + round((73 * number + 72) * 1e9 / 130.04)
    return list(
        struct.pack("<BQB", 0, last_ns, 0)
        + b"".join(round(1000 * mv).to_bytes(3, "little", signed=True) for mv in samples)
    )


@pytest.fixture
def desk(page, server):
    """The page of a new user, ann, with the stand-ins in place."""
    server.admin("POST", "/users", json={"id": "ann"})
    page.add_init_script(path=Path(__file__).with_name("stand_ins.js"))
    page.reload()
    sign_in(page)
    page.get_by_role("link", name="ann").click()
    return page


def start(page, device):
    page.locator("[name=device]").select_option(label=device)
    press(page, "Start recording")
    until(page, "standIn.isOpen")


def until(page, condition):
    for _ in range(600):
        if page.evaluate(condition):
            return
        page.wait_for_timeout(50)
    raise AssertionError(f"never happened: {condition}")


def test_a_polar_strap_enrols_through_a_lost_packet_and_a_slip_and_is_always_stopped(desk, server, tmp_path):
    signal = millivolts(tmp_path / "people", 130.04)

    def send(numbers, samples=None):
        frames = [polar_frame(number, samples or signal[73 * number : 73 * number + 73]) for number in numbers]
        desk.evaluate("frames => frames.forEach(standIn.notify)", frames)

    start(desk, "Polar H10 (Bluetooth)")
    expect(desk.locator("progress")).to_be_visible()
    send([*range(10), 11])
    expect(desk.get_by_text("A packet was lost")).to_be_visible()
    expect(desk.get_by_text("73 samples")).to_be_visible()
    drawn = desk.locator(".wave.live").get_attribute("d")
    assert drawn.count("M") == 2
    send([12, 13], [-19.6] * 73)
    expect(desk.get_by_text("A lead is off")).to_be_visible()
    assert desk.locator(".wave.live").get_attribute("d") != drawn
    send(range(14, 36))
    press(desk, "Enrol this recording")
    expect(desk.get_by_text("1 of 3 recordings for this visit")).to_be_visible()
    expect(desk.get_by_text("ask them to come back from")).to_be_visible()
    assert desk.evaluate("[standIn.writes, standIn.isOpen]") == [[START, STOP], False]

    [stored] = server.admin("GET", "/users/ann/export")["recordings"]
    missing = [at // 73 in (10, 12, 13) for at in range(36 * 73)]
    assert (stored["sensor"], stored["sample_rate"]) == ("polar-h10", 130)
    assert stored["samples"] == [None if gone else round(1000 * mv) for mv, gone in zip(signal, missing, strict=False)]

    for end, state in (
        (lambda: desk.evaluate("standIn.unplug()"), "was disconnected"),
        (lambda: press(desk, "Cancel"), "Cancelled"),
    ):
        start(desk, "Polar H10 (Bluetooth)")
        end()
        expect(desk.get_by_text(state)).to_be_visible()
    start(desk, "Polar H10 (Bluetooth)")
    expect(desk.get_by_text("No data is arriving")).to_be_visible()
    desk.get_by_role("link", name="Try a recording").click()
    until(desk, "!standIn.isOpen")
    desk.evaluate("standIn.status = 10")
    press(desk, "Start recording")
    expect(desk.get_by_role("alert")).to_contain_text("packets are too small")
    assert desk.evaluate("standIn.writes") == [START, STOP] * 5


def test_an_arduino_is_tried_through_lost_bytes_and_needs_a_sketch_that_says_its_rate(desk, server, ecg, tmp_path):
    counts = [str(round(512 + 300 * mv)) for mv in millivolts(tmp_path / "people", 250)]
    enrolled = [round(512 + 300 * float(line.split(",")[1])) for line in ecg(1, 2).read_text().splitlines()[1:]]
    server.admin("POST", "/users/ann/recordings?sensor=ad8232", json={"samples": enrolled, "sample_rate": 250})

    def send(*lines):
        text = "".join(f"{line}\r\n" for line in lines)
        desk.evaluate("parts => parts.forEach(standIn.print)", [text[at : at + 61] for at in range(0, len(text), 61)])

    def second(number):
        return [RATE_LINE, *counts[250 * number : 250 * number + 250]]

    desk.set_viewport_size({"width": 375, "height": 600})
    desk.get_by_role("link", name="Try a recording").click()
    expect(desk.get_by_text("A dry run")).to_be_visible()
    start(desk, "AD8232 on an Arduino (USB)")
    send("12", RATE_LINE, *"!" * 250)
    expect(desk.get_by_text("A lead is off")).to_be_visible()
    send(*second(0), *second(1), *second(2)[:-40], *second(3))
    expect(desk.get_by_text("A packet was lost")).to_be_in_viewport()
    shot(desk, "live-phone")
    send(*(line for number in range(4, 14) for line in second(number)))
    expect(desk.get_by_text("It would pass as ann")).to_be_visible()
    expect(desk.get_by_text("14 s", exact=True).last).to_be_visible()
    until(desk, "!standIn.isOpen")

    start(desk, "AD8232 on an Arduino (USB)")
    send(*second(0))
    desk.evaluate("standIn.unplug()")
    expect(desk.get_by_role("alert")).to_contain_text("was disconnected")
    start(desk, "AD8232 on an Arduino (USB)")
    send(*counts[:500])
    expect(desk.get_by_role("alert")).to_contain_text("does not say its sample rate")


def test_a_browser_without_the_apis_says_so_and_a_real_server_has_no_simulated_sensor(desk):
    desk.evaluate(
        "for (const api of ['bluetooth', 'serial']) Object.defineProperty(navigator, api, { value: undefined })"
    )
    expect(desk.locator("[name=device]").locator("option")).to_have_count(2)
    for index, api in (1, "Web Serial"), (0, "Web Bluetooth"):
        desk.locator("[name=device]").select_option(index=index)
        expect(desk.get_by_text(f"This browser has no {api}")).to_be_visible()
        expect(desk.get_by_role("button", name="Start recording")).to_be_disabled()


def test_the_demo_enrols_and_recognises_someone_with_no_hardware(browser):
    with subprocess.Popen([BINARY, "demo", "--keep"], env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as demo:
        try:
            said = "".join(iter(demo.stdout.readline, "Press Ctrl-C to stop. Nothing is kept.\n"))
            page = browser.new_page(viewport={"width": 1180, "height": 760})
            page.goto(re.search(r"Console: +(\S+)", said)[1])
            sign_in(page, re.search(r"Admin key: +(\S+)", said)[1])
            press(page, "Add user")
            page.locator("[name=id]").fill("simulated-020")
            page.locator("[name=name]").fill("Simulated person 20")
            press(page.get_by_role("dialog"), "Add user")
            press(page, "Start recording")
            expect(page.locator("dl div", has_text="Recorded")).to_contain_text(re.compile(r"([7-9]|1\d) s"))
            shot(page, "live")
            press(page, "Enrol this recording")
            expect(page.get_by_text("Enrolled.")).to_be_visible()
            page.get_by_role("link", name="Try a recording").click()
            expect(page.get_by_text("A dry run")).to_be_visible()
            page.get_by_label("Simulated person").fill("20")
            press(page, "Start recording")
            expect(page.get_by_text("It would pass as simulated-020")).to_be_visible()
        finally:
            demo.terminate()
