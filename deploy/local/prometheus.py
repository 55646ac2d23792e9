"""Prometheus on loopback, scraping one instance every second and evaluating the shipped alerting rules."""

import json
import subprocess
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlencode

from deploy.local.ports import reserve_port

_RULES = Path(__file__).parents[1] / "prometheus" / "alerts.yml"


class Prometheus:
    """Use it in a `with` block."""

    def __init__(self, folder: Path, service_port: int) -> None:
        self._folder, self._port = folder, reserve_port()
        target = {"job_name": "ringwatch", "static_configs": [{"targets": [f"127.0.0.1:{service_port}"]}]}
        intervals = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config = {"global": intervals, "rule_files": [str(_RULES)], "scrape_configs": [target]}
        (folder / "prometheus.yml").write_text(json.dumps(config))

    def __enter__(self) -> Self:
        options = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]
        command = ["prometheus", *options, f"--web.listen-address=127.0.0.1:{self._port}"]
        self._process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        return self

    def __exit__(self, *_error: object) -> None:
        self._process.kill()
        self._process.wait()

    def query(self, expression: str) -> list[Any]:
        """Return the series that match now, or none while Prometheus starts. Raises ValueError if invalid."""
        try:
            with closing(HTTPConnection("127.0.0.1", self._port, timeout=10)) as connection:
                connection.request("GET", f"/api/v1/query?{urlencode({'query': expression})}")
                status, body = (response := connection.getresponse()).status, response.read()
        except OSError:
            return []
        if status == HTTPStatus.BAD_REQUEST:
            raise ValueError(body.decode())
        return list(json.loads(body)["data"]["result"]) if status == HTTPStatus.OK else []

    def alerts(self, state: str) -> set[str]:
        """Return the names of the alerts that are `pending` or `firing`."""
        return {series["metric"]["alertname"] for series in self.query(f'ALERTS{{alertstate="{state}"}}')}
