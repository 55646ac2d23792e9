"""The examples in the manual are run as they stand."""

import doctest
import re

import pytest

from tests.support.commands import ringwatch, write
from tests.support.needs import ROOT

RULES_PAGE = (ROOT / "docs" / "rules.md").read_text()
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", RULES_PAGE, re.DOTALL)
TABLES = {text.split("\n")[0].strip("# "): text for kind, text in BLOCKS if kind == "csv"}
EXAMPLES = [text for kind, text in BLOCKS if kind == "yaml"]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda text: re.search(r"name: ([\w-]+)", text)[1])
def test_each_rule_finds_what_its_comment_says(example, folder):
    for name, text in TABLES.items():
        write(name, text)
    result = ringwatch("replay", "payments.csv", "-c", write("rules.yaml", example))
    found = ["-".join(cycle["accounts"]) for alert in result.alerts for cycle in alert["cycles"]]
    assert ", ".join(found) == re.search(r"# Finds (.*)", example)[1].replace("nothing", "")
    assert "warning" not in result.err


def test_the_librarys_examples():
    results = doctest.testfile(str(ROOT / "docs" / "library.md"), module_relative=False)
    assert (results.failed, results.attempted > 5) == (0, True)
