"""The files that are made from the code. `make generated` writes them, and a test keeps them current."""

import json
import subprocess
import sys

from prometheus_client import CollectorRegistry, Counter

from pipeline.telemetry.metrics import Metrics
from tests.support.needs import ROOT

METRICS_PAGE = """\
# Metrics

`ringwatch run` serves these at `/metrics`, beside the usual `process_*` metrics. No label holds anything
from a record. This page is made from `pipeline/telemetry/metrics.py` by `make generated`.

Each latency is exported twice. The histogram has edges at 1, 2 and 5 times each power of ten from
10 microseconds to 500 seconds, and can be aggregated. The summary has `quantile="0.5"`, `"0.99"` and
`"0.999"`: exact values, by nearest rank, among the latest 262,144 observations of the last 5 minutes.

| name | type | labels | meaning |
| --- | --- | --- | --- |
"""

# Reading the settings' docstrings from their source would add a tenth of a second to every command's start.
# So only this program asks for that, before the classes are defined.
DESCRIBED_SCHEMA = """
import json
from pipeline.settings.values import Section
Section.model_config["use_attribute_docstrings"] = True
from pipeline.settings.config import Settings
print(json.dumps(Settings.model_json_schema()))
"""


def metrics_page():
    rows = []
    for metric in vars(Metrics()).values():
        for family in (
            metric.collect() if hasattr(metric, "collect") and type(metric) is not CollectorRegistry else ()
        ):
            name = family.name + ("_total" if isinstance(metric, Counter) else "")
            labels = ", ".join(getattr(metric, "_labelnames", ()))
            rows.append(f"| `{name}` | {family.type} | {labels} | {family.documentation} |\n")
    return METRICS_PAGE + "".join(rows)


def json_schema():
    described = json.loads(subprocess.check_output([sys.executable, "-c", DESCRIBED_SCHEMA], cwd=ROOT))
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | described
    return json.dumps(schema, indent=2) + "\n"


FILES = {"docs/metrics.md": metrics_page, "config/schema.json": json_schema}

if __name__ == "__main__":
    for name, make in FILES.items():
        (ROOT / name).write_text(make())
