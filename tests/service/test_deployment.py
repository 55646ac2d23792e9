"""deploy/: run against Debian's programs where that can be done, and otherwise checked statically."""

import json
import re
import shlex
import subprocess
from importlib.metadata import version
from urllib.parse import urlencode

import pytest
import yaml
from typer.main import get_command

from deploy.local.ports import reserve_port
from pipeline.cli import app
from pipeline.settings.config import load_config
from tests.support.broker import eventually
from tests.support.commands import write
from tests.support.needs import ROOT, program
from tests.support.service import Service, get
from tests.support.streams import alerts, settings, stream

DEPLOY = ROOT / "deploy"


def run(name, *arguments, **options):
    done = subprocess.run([program(name), *arguments], capture_output=True, text=True, timeout=60, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def validate(manifest):
    import kubernetes_validate

    kubernetes_validate.validate(manifest, kubernetes_validate.utils.latest_version(), strict=True)


def test_prometheus_scrapes_the_service_and_answers_every_query_of_the_dashboard(broker, tmp_path):
    port, prometheus = reserve_port(), program("prometheus")
    dashboard = json.loads((DEPLOY / "grafana" / "dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]

    def answered(query):
        status, body = get(
            port, "/api/v1/query?" + urlencode({"query": query.replace("$__rate_interval", "1m")})
        )
        assert status != 400, body
        return status == 200 and json.loads(body)["data"]["result"]

    broker.create("in")
    broker.send(stream("AB BA"))
    with Service(broker, tmp_path, settings() | {"state_dir": "state"}) as service:
        service.processed(2)
        metrics = service.get("/metrics")[1]
        run("promtool", "check", "metrics", input=metrics)
        named = set(re.findall(r"ringwatch_\w+", (DEPLOY / "prometheus" / "alerts.yml").read_text()))
        assert named <= set(re.findall(r"ringwatch_\w+", metrics))

        scrape = {"job_name": "ringwatch", "static_configs": [{"targets": [f"127.0.0.1:{service.port}"]}]}
        config = write(
            tmp_path / "prometheus.yml", {"global": {"scrape_interval": "1s"}, "scrape_configs": [scrape]}
        )
        options = [f"--config.file={config}", f"--storage.tsdb.path={tmp_path}/tsdb"]
        with subprocess.Popen(
            [prometheus, *options, f"--web.listen-address=127.0.0.1:{port}"], stderr=subprocess.DEVNULL
        ) as server:
            try:
                for query in queries:
                    eventually(lambda query=query: answered(query), query)
                assert answered("ringwatch_alerts_total")[0]["value"][1] == "1"
            finally:
                server.kill()


def test_the_alerting_rules():
    run("promtool", "check", "config", "prometheus.yml", cwd=DEPLOY / "prometheus")
    assert "SUCCESS" in run("promtool", "test", "rules", "alerts_test.yml", cwd=DEPLOY / "prometheus")


def test_the_operators_page_says_what_to_do_for_each_alert():
    names = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus" / "alerts.yml").read_text())
    assert [name for name in names if name not in (ROOT / "docs" / "operation.md").read_text()] == []


def test_kcat_feeds_and_reads_the_topics(broker, tmp_path):
    broker.create("in")
    lines = "".join(transfer.json().decode() + "\n" for transfer in stream("AB BC CA"))
    run("kcat", "-P", "-b", broker.address, "-t", broker.name("in"), "-z", "gzip", input=lines)
    with Service(broker, tmp_path) as service:
        service.processed(3)
    key, _, value = run(
        "kcat", "-C", "-b", broker.address, "-t", broker.name("alerts"), "-e", "-K", " "
    ).partition(" ")
    assert [json.loads(value)] == alerts("AB BC CA")
    assert key == json.loads(value)["id"]


def test_compose_mounts_files_that_exist_and_opens_only_loopback():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert set(services) == {"kafka", "ringwatch", "traffic", "prometheus", "grafana"}
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for source in (volume.partition(":")[0] for volume in service.get("volumes", ())):
            assert source == "state" or (DEPLOY / source).exists()


@pytest.mark.filterwarnings("ignore")
def test_the_manifests_are_valid_and_agree_with_the_configuration_and_the_image():
    manifests = list(yaml.safe_load_all((DEPLOY / "kubernetes" / "manifests.yaml").read_text()))
    for manifest in manifests:
        validate(manifest)
    pod, config = (
        manifests[0]["spec"]["template"]["spec"],
        load_config(DEPLOY / "kubernetes" / "ringwatch.yaml"),
    )
    (container,) = pod["containers"]
    assert container["ports"][0]["containerPort"] == config.settings.metrics.port
    assert str(config.settings.state_dir) in [mount["mountPath"] for mount in container["volumeMounts"]]
    assert f"USER {pod['securityContext']['runAsUser']}:" in (DEPLOY / "Dockerfile").read_text()


@pytest.mark.filterwarnings("ignore")
def test_the_kuberay_job_has_valid_pods_and_a_command_that_fits_its_cluster():
    job = yaml.safe_load((DEPLOY / "kuberay" / "backtest.yaml").read_text())["spec"]
    cluster, (group,) = job["rayClusterSpec"], job["rayClusterSpec"]["workerGroupSpecs"]
    for part in (cluster["headGroupSpec"], group):
        validate({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "ray"}} | part["template"])
    assert cluster["rayVersion"].startswith(version("ray").rpartition(".")[0])

    _ringwatch, name, *arguments = shlex.split(job["entrypoint"].partition(">")[0])
    options = get_command(app).commands[name].make_context(name, arguments).params
    cores = group["template"]["spec"]["containers"][0]["resources"]["limits"]["cpu"]
    assert (options["workers"], options["threads"]) == (group["replicas"], int(cores))
