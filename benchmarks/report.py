"""Writing a report of ten thousand alerts, and opening it in Chromium."""

import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

import yaml

from benchmarks.checkouts import OWN, run_python
from benchmarks.measure import Bench, alert_lines, duration, fastest, require
from benchmarks.replay import without
from pipeline.commands.replay.command import ReplayOptions

_ALERTS, _ROUNDS = 10_000, 3
_BROWSER_FLAGS = "--headless --disable-gpu --disable-background-networking --disable-component-update"


def run(bench: Bench) -> None:
    case = bench.case("otc-any")
    settings = without(case["config"], "max_cycles")
    lines = alert_lines(bench.data / case["file"], bench.config(settings), ReplayOptions())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "alerts.jsonl").write_bytes(b"".join(lines.splitlines(keepends=True)[:_ALERTS]))
        (folder / "rules.yaml").write_text(yaml.safe_dump(settings))
        command = ["-m", "pipeline", "report", "alerts.jsonl", "-c", "rules.yaml", "-o", "report.html"]
        writing_s = fastest(partial(run_python, OWN, command, folder / "output.txt"), _ROUNDS)[0]
        page = folder / "report.html"
        figures = f"{duration(writing_s)} to write, {page.stat().st_size / 1e6:.0f} MB"
        bench.row(f"a report of {_ALERTS:,} alerts", f"{figures}, {duration(_opening_s(page))} to open")


def _opening_s(page: Path) -> float:
    from selenium import webdriver

    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        raise SystemExit("this suite needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in _BROWSER_FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        seconds = fastest(partial(browser.get, page.as_uri()), _ROUNDS)[0]
        require(bool(browser.find_elements("css selector", "svg text")), "the first case has no picture")
    return seconds
