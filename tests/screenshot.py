"""`make screenshot`: a picture of the report on the demo's payments."""

import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from tests.support.browser import start_browser
from tests.support.commands import ringwatch


def draw(browser, picture):
    with tempfile.TemporaryDirectory() as folder:
        with chdir(folder):
            for arguments in ("demo --save .", "replay payments.csv -c demo.yaml --report report.html"):
                result = ringwatch(*arguments.split())
                assert result.status == 0, result.err
        browser.set_window_size(1280, 1300)
        browser.get(Path(folder, "report.html").as_uri())
        picture.write_bytes(browser.get_screenshot_as_png())


if __name__ == "__main__":
    with start_browser() as started:
        draw(started, Path(sys.argv[1]))
