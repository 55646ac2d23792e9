"""The report, in a real browser."""

import json

import pytest
from PIL import Image
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from tests.screenshot import draw
from tests.support.browser import start_browser
from tests.support.commands import as_csv, replay, ringwatch, write
from tests.support.needs import ROOT
from tests.support.streams import settings, stream


@pytest.fixture(scope="module")
def browser():
    with start_browser() as driver:
        yield driver


def texts(browser, selector):
    return [node.get_attribute("textContent") for node in browser.find_elements(By.CSS_SELECTOR, selector)]


def test_search_filter_and_open_a_case(browser, folder):
    config = settings({"name": "pairs", "max_hops": 2}, {"name": "long", "min_hops": 3, "severity": "high"})
    replay(as_csv(stream("XY YX YZ ZY AB BC CA PQ QP")) + "bad\n", "--report", "report.html", config=config)
    browser.get((folder / "report.html").as_uri())
    assert texts(browser, "#rules td") == ["pairs", "3", "3", "0", "long", "1", "1", "0"]
    assert "p99.9" in texts(browser, "#facts")[0]
    assert "in.csv:11" in texts(browser, "#rejected")[0]
    assert texts(browser, ".case .quiet") == ["A, B", "X, Y", "P, Q"]
    assert texts(browser, "#case .account") == ["A", "B", "C"]
    assert "min_hops: 3" in texts(browser, "#case")[0]

    browser.find_elements(By.CLASS_NAME, "case")[1].click()
    assert texts(browser, "#case h2") == ["Case 2"]
    assert len(browser.find_elements(By.CSS_SELECTOR, "#case .ring")) == 2
    Select(browser.find_element(By.ID, "rule")).select_by_value("pairs")
    assert texts(browser, "#count") == ["2 of 3 cases"]
    browser.find_element(By.ID, "search").send_keys("z")
    assert (texts(browser, "#count"), texts(browser, "#case .account")) == (["1 of 3 cases"], ["Y", "Z"])
    assert browser.get_log("browser") == []


def test_text_from_records_stays_text(browser, folder):
    names = ["</script><img src=x onerror=document.title=1>", "<!--$css\u202e"]
    records = [{"source": a, "target": b, "time": 1, "id": a} for a, b in (names, names[::-1])]
    replay(
        "\n".join(map(json.dumps, records)), "--report", "report.html", name="<i>.jsonl", description=names[0]
    )
    browser.get((folder / "report.html").as_uri())
    assert texts(browser, "#case details p") == [names[0], "<!--$css\\u202e"]
    assert (browser.title, texts(browser, "img, i")) == ("Ringwatch report", [])


def test_the_services_alerts_make_the_same_cases_and_say_what_is_left_out(browser, folder):
    pairs = "".join(f"a{n},b{n},{n}\nb{n},a{n},{n}\n" for n in range(7000))
    lines = replay("source,target,time\n" + pairs).out
    result = ringwatch("report", write("alerts.jsonl", lines + "oops\n" + lines), "-o", "report.html")
    assert "alerts.jsonl:7001: rejected" in result.err
    browser.get((folder / "report.html").as_uri())
    assert texts(browser, "#count") == ["7,000 of 7,000 cases"]
    assert "6,000 of 7,000 alerts are drawn" in texts(browser, "#left-out")[0]
    browser.find_element(By.ID, "search").send_keys("b6999")
    assert texts(browser, "#count") == ["1 of 7,000 cases"]
    assert ringwatch("report", "in.csv").status == 1


def test_the_picture_in_the_readme_shows_the_report(browser, tmp_path):
    def inked_share(path):
        shades = Image.open(path).convert("L").histogram()
        return sum(shades[:160]) / sum(shades)

    draw(browser, tmp_path / "fresh.png")
    assert texts(browser, "#case .account")
    assert 0.005 < inked_share(tmp_path / "fresh.png") < 0.5
    assert inked_share(ROOT / "docs" / "report.png") == pytest.approx(
        inked_share(tmp_path / "fresh.png"), rel=0.5
    )
