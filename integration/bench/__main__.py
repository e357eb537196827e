"""Runs the scenarios and prints them as Markdown."""

import argparse
import re
import sys
import time
import traceback
from pathlib import Path

from harness.envoy import CURRENT
from harness.process import ROOT

from . import chart
from .load import CPUS
from .report import Report
from .scenarios import SCENARIOS

PAGE, CHART = ROOT / "docs/performance.md", ROOT / "docs/performance.svg"
BEGIN, END = "<!-- The benchmark writes from here -->\n", "<!-- to here. -->\n"


def setting() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = f"{len(CPUS)} {model[1]} cores" if model else f"{len(CPUS)} cores"
    size = (ROOT / "dist/oidc_gate.wasm").stat().st_size
    return f"Measured with Envoy {CURRENT} on {cores}. The module has {size / 1e6:.2f} MB."


def write_docs(report: Report) -> None:
    before, rest = PAGE.read_text().split(BEGIN)
    _, after = rest.split(END)
    PAGE.write_text(f"{before}{BEGIN}\n{report.markdown()}\n\n{END}{after}")
    CHART.write_text(chart.svg(report))


def run(name: str, report: Report, rounds: int) -> bool:
    """Whether the scenario succeeded. A failure does not cost the results of the others."""
    started = time.monotonic()
    try:
        SCENARIOS[name](report, rounds)
    except (RuntimeError, OSError):
        traceback.print_exc()
        report.note(f"The scenario `{name}` failed.")
        return False

    print(f"{name} took {time.monotonic() - started:.0f} s\n", file=sys.stderr)
    return True


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench")
    parser.add_argument("--rounds", type=int, default=9, choices=range(2, 100), metavar="N")
    extent = parser.add_mutually_exclusive_group()
    extent.add_argument("--only", nargs="+", choices=SCENARIOS, default=SCENARIOS)
    extent.add_argument("--write", action="store_true", help="put the tables and the chart into docs/")
    arguments = parser.parse_args()

    report = Report(setting())
    failed = [name for name in arguments.only if not run(name, report, arguments.rounds)]

    print(report.markdown())
    if arguments.write:
        write_docs(report)
    if failed:
        sys.exit(f"These scenarios failed: {', '.join(failed)}")


main()
