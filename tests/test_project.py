"""What must hold of the repository as a whole."""

import ast
import os
import re
import subprocess
import sys
import zipfile

import pytest

from tests.generated import FILES
from tests.support.needs import ROOT


@pytest.mark.parametrize("name", FILES)
def test_generated_files_are_current(name):
    assert (ROOT / name).read_text() == FILES[name](), "run `make generated`"


@pytest.mark.parametrize(
    ("package", "above"), [("graphstore", "detectors pipeline"), ("detectors", "pipeline")]
)
def test_imports_go_one_way(package, above):
    imported = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [n.name for n in node.names]
                imported |= {name.partition(".")[0] for name in names}
    assert "numpy" in imported
    assert not imported & {*above.split(), "networkx"}


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_demo_runs_from_a_built_wheel(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    script = "import pipeline.cli as cli; print(cli.__file__); cli.main()"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_CACHE_DIR": ""}
    demo = subprocess.run(
        [sys.executable, "-c", script, "demo"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert demo.stdout.startswith(str(tmp_path / "site"))
    assert "Compiling" in demo.stderr
    assert "Found 4 of the 4 planted rings" in demo.stderr
