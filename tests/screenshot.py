"""`make screenshot`: a picture of the report on the demo's payments."""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.browser import start_browser
from tests.support.commands import COMMAND


def draw(browser, picture):
    with tempfile.TemporaryDirectory() as folder:
        for arguments in ("demo --save .", "replay payments.csv -c demo.yaml --report report.html"):
            subprocess.run([*COMMAND, *arguments.split()], cwd=folder, capture_output=True, check=True)
        browser.set_window_size(1280, 1100)
        browser.get(Path(folder, "report.html").as_uri())
        picture.write_bytes(browser.get_screenshot_as_png())


if __name__ == "__main__":
    with start_browser() as started:
        draw(started, Path(sys.argv[1]))
