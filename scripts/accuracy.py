"""Measure the shipped models on the real data sets, and write every accuracy figure into the docs.

accuracy.py HEARTGATE DATA

A figure stands between `<!-- figures: NAME -->` and `<!-- end -->`, and comes from the function NAME here.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from statistics import mean
from typing import Any

ROOT = Path(__file__).parents[1]
HEARTGATE, DATA = sys.argv[1], Path(sys.argv[2])
PAGES = ["README.md", "docs/accuracy.md", "docs/learning.md", "models/README.md"]
TWIN = str(ROOT / "models/blstm-twin.safetensors")
SEEN_BY_BLSTM = ["heartprint", "ptbdb", "cipa", "staff3"]
MAIN = {"heartprint": "Heartprint (thumbs)", "ptbxl": "PTB-XL (clinic)", "ecgiddb": "ECG-ID (wrists)"}
NAMES = MAIN | {
    "ptbdb": "PTB Diagnostic (clinic)",
    "cipa": "CiPA (drug study)",
    "staff3": "STAFF III (clinic)",
    "cybhi_short": "CYBHi (hands)",
    "cebs": "CEBS (laboratory)",
    "pttppg": "PTT-PPG (moving)",
    "lviv": "Lviv (Arduino)",
    "unam": "UNAM (classroom)",
    "usst": "USST (students)",
    "ludb": "LUDB (clinic)",
    "senssmart": "SensSmartTech (volunteers)",
}
SETS = [name for name in NAMES if name != "senssmart"]
GUESTS = ["cybhi_short", "cebs", "pttppg", "lviv", "unam", "usst"]
SIZES = ["5", "10", "20", "half"]
NOISES = {"Baseline wander": "bw", "Electrode motion": "em", "Muscle": "ma"}
ADDED = {name: ("--noise", str(DATA / "nstdb" / file), "--snr", "0") for name, file in NOISES.items()}
ADDED |= {"Hum, 50 Hz": ("--hum", "50", "--snr", "-6")}

Report = dict[str, Any]
Row = Sequence[object]
BLOCKS: dict[str, Callable[[], str]] = {}


def block(write: Callable[[], str]) -> Callable[[], str]:
    BLOCKS[write.__name__] = write
    return write


def folder(name: str) -> str:
    return str(DATA / name if name in [*MAIN, "senssmart"] else DATA / "sensors" / name)


@cache
def evaluate(name: str, *options: str, model: str = "blstm") -> Report:
    model = TWIN if model == "blstm" and name in SEEN_BY_BLSTM else model
    with tempfile.TemporaryDirectory() as plots:
        command = [HEARTGATE, "evaluate", "--data", folder(name), "--model", model, "--plots", plots, "--json"]
        report: Report = json.loads(subprocess.check_output([*command, *options]))
    return report


def percent(rate: Report | float | None) -> str:
    value = rate["value"] if isinstance(rate, dict) else rate
    if value is None:
        return "–"
    if 0 < value < 0.00005:
        return "under 0.01%"
    return f"{100 * value:.{2 if 0 < value < 0.01 else 1 if 0 < value < 0.1 else 0}f}%"


def ranged(estimate: Report) -> str:
    low, high = map(percent, estimate["interval"])
    return f"{percent(estimate)} ({low} to {high})"


def of(rate: Report, tries: int | None = None) -> str:
    tries = rate["of"] if tries is None else tries
    return f"{percent(rate)} of {tries:,}" if tries else "–"


def table(header: Row, rows: Iterable[Row]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in [header, *rows]]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def by_set(rows: dict[str, Callable[[Report], object]], part: str, model: str = "blstm") -> str:
    reports = [evaluate(name, model=model)[part] for name in MAIN]
    return table(["", *MAIN.values()], ([label, *map(cell, reports)] for label, cell in rows.items()))


def rejects(figures: Report) -> str:
    return of(figures["false_rejects"], figures["genuine_comparisons"])


def accepts(figures: Report) -> str:
    return of(figures["false_accepts"], figures["impostor_comparisons"])


def site_rates(size: str, *options: str, part: str = "new_site") -> dict[str, float]:
    sites = ((name, site) for name in SETS for site in evaluate(name, *options)[part])
    return {name: site["false_accepts"]["value"] for name, site in sites if site["size"] == size}


COUNTS: dict[str, Callable[[Report], object]] = {
    "People": lambda f: f["people"],
    "Of them, refused at enrolment": lambda f: f["failures_to_enrol"],
    "Probes": lambda f: f["probes"],
    "Of them, refused by the quality gate": lambda f: f["failures_to_acquire"],
}
ERRORS: dict[str, Callable[[Report], object]] = {"False rejects": rejects, "False accepts": accepts}


WAYS_IN = {
    "Owners in by ECG alone": "owners_in_by_ecg",
    "In with the PIN": "owners_in_with_pin",
    "Turned away": "owners_turned_away",
    "Strangers let in": "strangers_in",
    "Thieves with the PIN let in": "thieves_in",
}


@block
def headline() -> str:
    def row(name: str) -> Row:
        figures, tallies = (
            evaluate(name)["cross_day"],
            [evaluate(name)["with_pin"][field] for field in WAYS_IN.values()],
        )
        return [MAIN[name], figures["people"], *map(percent, tallies[:2]), *map(of, tallies[2:])]

    cross_day = [evaluate(name)["cross_day"] for name in MAIN]
    probes, people = (sum(f[count] for f in cross_day) for count in ("failures_to_acquire", "failures_to_enrol"))
    worst = max(rate for size in SIZES for rate in site_rates(size).values())
    average = max(mean(site_rates(size).values()) for size in SIZES)
    return (
        f"{table(['On a later day', 'People', *WAYS_IN], map(row, MAIN))}\n\n"
        f"Those turned away include {probes} recordings that were too noisy. Noise also kept {people} people from being enrolled.\n"
        f"On {len(SETS)} sensors, with five or more people enrolled, at most {percent(average)} of strangers got in on average, "
        f"and {percent(worst)} on the worst sensor."
    )


@block
def with_pin() -> str:
    fields = WAYS_IN | {
        "Owners found with no `user_id`": "owners_found",
        "Owners taken for another": "owners_taken_for_another",
    }
    figures = [evaluate(name)["with_pin_without_learning"] for name in MAIN]
    return table(["", *MAIN.values()], ([label, *(of(f[field]) for f in figures)] for label, field in fields.items()))


@block
def new_site() -> str:
    columns = [site_rates(size) for size in [*SIZES, "unmeasured"]]

    def row(name: str) -> Row:
        half = evaluate(name)["new_site"][-1]
        counts = [half["enrolled"], f"{half['false_accepts']['of'] // half['draws']:,}"]
        return [NAMES[name], *(percent(column.get(name)) for column in columns), *counts]

    header = ["Data set", "5 enrolled", "10", "20", "Half", "4 (unmeasured)", "Half is", "Comparisons a draw at half"]
    return table(
        header, [*map(row, SETS), ["**Mean**", *(percent(mean(column.values())) for column in columns), "", ""]]
    )


@block
def small_sites() -> str:
    def row(at: int, label: str) -> Row:
        return [label, *(percent(evaluate(name)["new_site"][at]["false_rejects"]) for name in MAIN)]

    return table(["Enrolled", *MAIN.values()], (row(*size) for size in enumerate(["4 (unmeasured)", "5", "10", "20"])))


@block
def small_sites_with_pin() -> str:
    def row(at: int, size: str) -> Row:
        rates = site_rates(size, part="new_site_with_pin").values()
        thumbs = evaluate("heartprint")["new_site_with_pin"][at]["false_rejects"]
        return [size.capitalize(), percent(mean(rates)), percent(max(rates)), percent(thumbs)]

    header = ["Enrolled", "False accepts, mean", "False accepts, worst set", "False rejects on thumbs"]
    return table(header, (row(*size) for size in enumerate(SIZES, 1)))


def by_leads(rows: dict[str, tuple[str, Callable[[Report], object]]]) -> str:
    def row(label: str, name: str, cell: Callable[[Report], object]) -> Row:
        return [label, cell(evaluate(name)), cell(evaluate(name, "--leads", "I,II"))]

    return table(["", "Lead I", "Leads I and II"], (row(label, *source) for label, source in rows.items()))


def errors_of(part: str) -> Callable[[Report], object]:
    return lambda r: f"{of(r[part]['false_rejects'])}; {of(r[part]['false_accepts'])}"


@block
def two_leads() -> str:
    cells: dict[str, Callable[[Report], object]] = {
        "People refused at enrolment": lambda r: r["cross_day"]["failures_to_enrol"],
        "Probes refused by the quality gate": lambda r: r["cross_day"]["failures_to_acquire"],
        "False rejects": lambda r: rejects(r["cross_day"]),
        "False accepts": lambda r: accepts(r["cross_day"]),
        "With a PIN and learning: owners turned away": lambda r: of(r["with_pin"]["owners_turned_away"]),
        "With a PIN and learning: thieves let in": lambda r: of(r["with_pin"]["thieves_in"]),
    }
    return by_leads({label: ("ptbxl", cell) for label, cell in cells.items()})


@block
def exercise() -> str:
    return by_leads(
        {
            f"{NAMES['usst']}, enrolled at rest": ("usst", errors_of("enrolled_at_rest")),
            f"{NAMES['senssmart']}, enrolled at rest": ("senssmart", errors_of("enrolled_at_rest")),
            f"{NAMES['senssmart']}, also with one recording after exercise": (
                "senssmart",
                errors_of("enrolled_in_both_states"),
            ),
        }
    )


@block
def one_in_10000() -> str:
    cells: dict[str, Callable[[Report], object]] = {
        "Enrolled": lambda r: f"{r['whole_gallery']['enrolled']:,}",
        "False accepts": lambda r: "{count:,} of {of:,}, or {value:.4%}".format(**r["whole_gallery"]["false_accepts"]),
        "False rejects on a later day": lambda r: of(r["whole_gallery"]["false_rejects"]),
    }
    return by_leads({label: ("ptbxl", cell) for label, cell in cells.items()})


@block
def guests() -> str:
    options = [option for name in GUESTS for option in ("--guests", folder(name))]

    groups = (group for host in [*MAIN, "ptbdb"] for group in evaluate(host, *options)["guests"])
    worst = max(group["false_accepts"]["value"] for group in groups)
    return f"At worst, {percent(worst)} of the strangers on their sensor got in."


@block
def shared_noise() -> str:
    def row(added: str) -> Row:
        columns = [site_rates(size, *ADDED[added]) for size in SIZES]
        worst = max(rate for column in columns for rate in column.values())
        thumbs = evaluate("heartprint", *ADDED[added])["cross_day"]
        return [
            added,
            percent(max(mean(column.values()) for column in columns)),
            percent(worst),
            rejects(thumbs),
        ]

    return table(
        ["Added", "False accepts, mean", "False accepts, worst set", "False rejects on thumbs"], map(row, ADDED)
    )


@block
def cross_day() -> str:
    ranges = {
        "False rejects": "false_rejects",
        "False accepts": "false_accepts",
        "Equal error rate": "eer",
        "Owner scores highest": "rank_1",
    }

    def cell(field: str) -> Callable[[Report], object]:
        return lambda figures: ranged(figures[field])

    comparisons: dict[str, Callable[[Report], object]] = {
        "Comparisons with strangers": lambda f: f"{f['impostor_comparisons']:,}"
    }
    return by_set(COUNTS | comparisons | {label: cell(field) for label, field in ranges.items()}, "cross_day")


@block
def same_day() -> str:
    return by_set(COUNTS | ERRORS, "same_day")


@block
def bgru() -> str:
    return by_set(ERRORS | {"Equal error rate": lambda f: percent(f["eer"])}, "cross_day", "bgru")


@block
def causes() -> str:
    groups = [{group["group"]: group for group in evaluate(name)["groups"]} for name in MAIN]

    def row(label: str) -> Row:
        return [
            label.capitalize(),
            *(f"{percent(g[label]['false_rejects'])} of {g[label]['probes']}" if label in g else "–" for g in groups),
        ]

    labels = sorted(
        dict.fromkeys(label for of_set in groups for label in of_set), key=lambda label: "heart" not in label
    )
    return table(["Probes", *MAIN.values()], map(row, labels))


@block
def rates() -> str:
    def row(far: float) -> Row:
        points = [
            {point["far"]: point for point in evaluate(name)["cross_day"]["thresholds"]}.get(far) for name in MAIN
        ]
        worst = max(point["false_accepts"] for point in points if point)
        return [
            f"{far:.5f}".rstrip("0"),
            *(percent(point and point["false_rejects"]) for point in points),
            percent(worst),
        ]

    return table(
        ["`verify_far`", *MAIN.values(), "False accepts, worst of these"],
        map(row, [0.01, 0.005, 0.0001, 0.00001]),
    )


@block
def identification() -> str:
    large = evaluate("ptbxl")["large_gallery"]
    halves = [evaluate(name)["strangers"] for name in MAIN]
    rows: list[Row] = [
        [
            label,
            f["gallery"],
            of(f["strangers_identified"], f["attempts"] - f["failures_to_acquire"]),
            percent(f["owners_identified"]),
            percent(f["owners_taken_for_another"]),
        ]
        for label, f in zip(MAIN.values(), halves, strict=True)
    ]
    rows.append(
        [
            MAIN["ptbxl"],
            f"{large['gallery']:,}",
            of(large["strangers_identified"]),
            percent(large["owners_identified"]),
            percent(large["owners_taken_for_another"]),
        ]
    )
    return table(
        ["", "Users", "Strangers identified", "Owners identified on a later day", "Owners taken for another"], rows
    )


@block
def regulars() -> str:
    fields = {
        "Second visit refused": "second_visit",
        "Third and later visits refused": "later_visits",
        "The same without learning": "later_visits_without_learning",
        "False accepts at the end": "false_accepts",
        "The same, without learning": "false_accepts_without_learning",
        "Thieves who pass after one confirmation": "thieves_confirmed_once",
        "Thieves who pass after up to ten": "thieves_confirmed_ten_times",
    }
    return table(
        ["", *MAIN.values()],
        ([label, *(of(evaluate(name)["regulars"][field]) for name in MAIN)] for label, field in fields.items()),
    )


@block
def live() -> str:
    streamed = evaluate("heartprint", "--live")["live"]
    return (
        f"On thumbs, the median stream lasts {streamed['median_seconds']:.1f} s. "
        f"False rejects are then {of(streamed['false_rejects'])}, and false accepts {of(streamed['false_accepts'])}."
    )


@block
def adapt() -> str:
    report = evaluate("heartprint")
    rates, tries = report["template_updates"]["following"], report["cross_day"]
    return (
        f"With it, on thumbs on a later day, false rejects are {of(rates['false_rejects'], tries['genuine_comparisons'])}, "
        f"and false accepts {of(rates['false_accepts'], tries['impostor_comparisons'])}."
    )


@block
def signal() -> str:
    tests = ["the_detector_finds", "the_gate_refuses", "artefacts_that_repeat", "--include-ignored", "--nocapture"]
    command = ["cargo", "test", "--release", "--locked", "--bin", "heartgate", "--", *tests]
    text = subprocess.check_output(command, text=True, env=os.environ | {"HEARTGATE_TEST_DATA": str(DATA.resolve())})
    [(agreed, annotated, detected)] = (
        map(int, found) for found in re.findall(r"(\d+) agree, of (\d+) annotated and (\d+)", text)
    )
    refused = {kind: count for count, kind in re.findall(r"(\d+ of \d+) (\w+) records refused", text)}
    [(hearts_refused, hearts)] = re.findall(r"hearts: (\d+) of (\d+) refused", text)
    passed = {kind: int(count) for kind, count in re.findall(r"(\w+): (\d+) of 200 pass", text)}
    clusters = passed.pop("Cluster")
    rows: list[Row] = [
        [
            "Real hearts: the `dev` and `test` splits of PTB-XL, Heartprint and seven other sensors",
            f"{hearts_refused} of {int(hearts):,}",
        ],
        ["CinC 2017's `normal` records, `dev` and `test`", refused["normal"]],
        ["CinC 2017's `noisy` records, `dev` and `test`", refused["noisy"]],
        [
            "Simulated taps, pops, knocks, blinks, twitches and pulse waves",
            f"{200 * len(passed) - sum(passed.values()):,} of {200 * len(passed):,}",
        ],
        ["Simulated clusters of random bumps, some of which look like a heartbeat", f"{200 - clusters} of 200"],
    ]
    return (
        f"{table(['Recordings', 'Refused'], rows)}\n\nThe beat detector finds {agreed / annotated:.2%} of MIT-BIH's {annotated:,} "
        f"annotated beats within 150 ms, and {agreed / detected:.2%} of its detections are right."
    )


for page in (ROOT / name for name in PAGES):
    pattern = r"(<!-- figures: (\w+) -->\n).*?(<!-- end -->)"
    page.write_text(
        re.sub(pattern, lambda found: f"{found[1]}{BLOCKS[found[2]]()}\n{found[3]}", page.read_text(), flags=re.DOTALL)
    )
