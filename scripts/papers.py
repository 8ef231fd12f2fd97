"""Run every experiment of docs/papers.md, and write its two tables in place.

papers.py HEARTGATE DATA

Each result is kept under target/papers, so an interrupted run goes on where it stopped. Delete that folder to start over.
"""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

HEARTGATE, DATA = sys.argv[1], Path(sys.argv[2])
ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "target/papers"
NAMES = {"ecgiddb": "ECG-ID", "mitdb": "MIT-BIH", "nsrdb": "NSRDB", "aftdb": "AF Termination"}

# The recipe with its options, the data set, the metric, and the paper's figure where its text gives one.
PAPER_SPLITS: list[tuple[str, str, str, float | None]] = [
    ("lynn2019-bgru", "ecgiddb", "accuracy", 98.60),
    ("lynn2019-bgru", "mitdb", "accuracy", 98.40),
    ("lynn2019-blstm", "mitdb", "accuracy", 96.4),
    ("lynn2019-gru", "mitdb", "accuracy", 96.3),
    ("lynn2019-lstm", "mitdb", "accuracy", 96.1),
    ("lynn2019-cnn", "mitdb", "accuracy", None),
    ("kim2020-arch6 --epochs 12", "nsrdb", "accuracy", 100),
    ("kim2020-arch6 --epochs 6", "mitdb", "accuracy", 99.73),
    ("kim2020-arch6 --beats 9", "mitdb", "accuracy", 99.80),
    *((f"kim2020-arch{arch}", "nsrdb", "accuracy", None) for arch in range(1, 6)),
    ("lynn2021-blstm", "ecgiddb", "f1", 98.84),
    ("lynn2021-blstm", "mitdb", "f1", 99.2),
    ("lynn2021-blstm", "aftdb", "f1", 97.94),
    ("liu2020-morphology", "ecgiddb", "accuracy", 80.9),
    ("liu2020-morphology --epochs 3", "mitdb", "accuracy", 92.24),
    ("liu2020-lyapunov", "mitdb", "accuracy", 77.66),
]
BEST = ["lynn2019-bgru", "kim2020-arch6 --beats 9", "lynn2021-blstm --epochs 4", "liu2020-morphology"]


def run(command: str, data: str) -> dict[str, Any]:
    """On one thread, so that the figures do not depend on the number of cores."""
    folder = RESULTS / re.sub(r"\W+", "-", f"{command} {data}")
    result = folder / "result.json"
    if not result.exists():
        folder.mkdir(parents=True, exist_ok=True)
        arguments = [HEARTGATE, *command.split(), "--data", str(DATA / data), "--plots", str(folder), "--json"]
        result.write_bytes(subprocess.check_output(arguments, env=os.environ | {"OMP_NUM_THREADS": "1"}))
    return dict(json.loads(result.read_text()))


def paper_split(experiment: tuple[str, str, str, float | None]) -> str:
    recipe, data, metric, theirs = experiment
    report = run(f"reproduce {recipe}", data)
    ours = 100 * report[metric]
    beside = f"{theirs:.2f}" if theirs else "–"
    counts = f"{report['people']} | {report['test_examples']:,} | {100 * report['people_accuracy']:.0f}"
    return f"| `{recipe}` | {NAMES[data]} | {metric.replace('f1', 'F1')} | {ours:.2f} | {beside} | {counts} |"


def row(system: str, refused: int, probes: int, *rates: float) -> str:
    return f"| {system} | {refused} of {probes} | " + " | ".join(f"{100 * rate:.1f}%" for rate in rates) + " |"


def later_days(recipe: str) -> str:
    report = run(f"reproduce {recipe} --protocol cross-day", "heartprint")
    rates = (report[name] for name in ("accuracy", "eer", "owners_identified", "strangers_identified"))
    return row(f"`{recipe}`", report["probes_refused"], report["probes"] + report["probes_refused"], *rates)


with ThreadPoolExecutor(int(os.environ.get("JOBS", os.cpu_count() or 1))) as pool:
    first, second = pool.map(paper_split, PAPER_SPLITS), pool.map(later_days, BEST)
    tables = {"| Recipe | Data |": list(first), "| System |": list(second)}
page = ROOT / "docs/papers.md"
text = page.read_text()
for header, rows in tables.items():
    before, head, body = re.split(rf"^({re.escape(header)}.*\n.*\n)", text, maxsplit=1, flags=re.MULTILINE)
    text = before + head + "\n".join(rows) + "\n" + re.sub(r"\A(\|.*\n)*", "", body)
    print(head + "\n".join(rows) + "\n")
page.write_text(text)
