"""deploy/: run against Debian's programs where that can be done, and otherwise checked statically."""

import json
import os
import re
import shlex
import subprocess
import sys
from importlib.metadata import version

import pytest
import yaml
from typer.main import get_command

from deploy.local.cluster import Cluster
from deploy.local.prometheus import Prometheus
from pipeline.cli import app
from tests.support.broker import Broker, eventually, needs_kafka
from tests.support.commands import write
from tests.support.models import large_amounts
from tests.support.needs import ROOT, program
from tests.support.service import Service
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
    dashboard = json.loads((DEPLOY / "grafana" / "dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    program("prometheus")
    broker.create("in")
    broker.send(stream("AB BA"))
    scored = {"model": {"file": str(large_amounts(tmp_path / "model.txt"))}, "state_dir": "state"}
    with Service(broker, tmp_path, settings(min_score=0) | scored) as service:
        service.processed(2)
        metrics = service.get("/metrics")[1]
        run("promtool", "check", "metrics", input=metrics)
        named = set(re.findall(r"ringwatch_\w+", (DEPLOY / "prometheus" / "alerts.yml").read_text()))
        assert named <= set(re.findall(r"ringwatch_\w+", metrics))
        page = (ROOT / "docs" / "metrics.md").read_text()
        assert set(re.findall(r"# TYPE (ringwatch_\w+) (\w+)", metrics)) == set(
            re.findall(r"`(ringwatch_\w+)` \| (\w+)", page)
        )
        with Prometheus(tmp_path, service.port) as prometheus:
            for query in queries:
                eventually(
                    lambda query=query: prometheus.query(query.replace("$__rate_interval", "1m")), query
                )
            assert prometheus.query("ringwatch_alerts_total")[0]["value"][1] == "1"


@needs_kafka
def test_the_rules_see_commits_that_fail_and_a_broker_that_is_away(tmp_path):
    """An alert is pending from when its condition holds. alerts_test.yml checks how long it then waits."""
    program("prometheus")
    with Cluster(tmp_path / "kafka", properties={"offset.metadata.max.bytes": 8}) as cluster:
        (broker := Broker(cluster.address)).create("in")
        with Service(broker, tmp_path) as service, Prometheus(tmp_path, service.port) as prometheus:
            eventually(lambda: "RingwatchCommitsFailing" in prometheus.alerts("pending"))
            assert "RingwatchBrokerAway" not in prometheus.alerts("pending")
            cluster.kill()
            eventually(lambda: "RingwatchBrokerAway" in prometheus.alerts("pending"))


@needs_kafka
def test_the_demo_on_kafka_shows_alerts():
    command = [sys.executable, "-m", "deploy.local.demo", "--alerts", "1"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert len(re.findall(r"(?m)^ALERT round-trip: (.+?) -> .* -> \1 \(", done.stdout)) == 1


def test_the_alerting_rules():
    run("promtool", "check", "config", "prometheus.yml", cwd=DEPLOY / "prometheus")
    assert "SUCCESS" in run("promtool", "test", "rules", "alerts_test.yml", cwd=DEPLOY / "prometheus")


def test_the_operators_page_says_what_to_do_for_each_alert():
    names = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus" / "alerts.yml").read_text())
    assert [name for name in names if name not in (ROOT / "docs" / "runbook.md").read_text()] == []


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
    pod = manifests[0]["spec"]["template"]["spec"]
    config = yaml.safe_load((DEPLOY / "kubernetes" / "ringwatch.yaml").read_text())
    (container,) = pod["containers"]
    (api,) = (each["spec"] for each in manifests if each["metadata"]["name"] == "ringwatch-api")
    assert (api["selector"], config["kafka"]["standby"]) == (
        manifests[0]["spec"]["selector"]["matchLabels"],
        "warm",
    )
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    assert ports == {"http": config["metrics"]["port"], "api": config["api"]["port"]}
    files = container["args"][2], config["kafka"]["tls"]["ca_file"]
    folders = {config["state_dir"], *(file.rpartition("/")[0] for file in files)}
    assert folders <= {mount["mountPath"] for mount in container["volumeMounts"]}
    assert set(re.findall(r"\$\{(\w+)", str(config))) == {variable["name"] for variable in container["env"]}
    assert f"USER {pod['securityContext']['runAsUser']}:" in (DEPLOY / "Dockerfile").read_text()


def test_the_image_is_built_from_files_that_are_in_its_context():
    named = re.findall(r"/source/([\w.]+)", (DEPLOY / "Dockerfile").read_text())
    allowed = re.findall(r"(?m)^!(.+)", (ROOT / ".dockerignore").read_text())
    assert set() < set(named) <= set(allowed)


@pytest.mark.parametrize("active", ["pod/ringwatch-0", "pod/ringwatch-1"])
def test_an_update_replaces_the_standby_first(tmp_path, active):
    kubectl = f"""#!/bin/sh
        case "$3 $4" in
            get*) echo pod/ringwatch-0; echo pod/ringwatch-1 ;;
            "exec {active}") echo ringwatch_active 1.0 ;;
            exec*) echo ringwatch_active 0.0 ;;
            delete*|*Ready) echo "$@" ;;
        esac"""
    write(tmp_path / "kubectl", kubectl).chmod(0o755)
    path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    steps = run("bash", DEPLOY / "kubernetes" / "update.sh", "--namespace", "fraud", env=path).splitlines()
    assert [step.split()[2] for step in steps] == ["delete", "wait"] * 2
    assert [step.endswith(active) for step in steps] == [False, False, True, True]


@pytest.mark.filterwarnings("ignore")
def test_the_kuberay_job_has_valid_pods_and_a_command_that_fits_its_cluster():
    job = yaml.safe_load((DEPLOY / "kuberay" / "backtest.yaml").read_text())["spec"]
    cluster, (group,) = job["rayClusterSpec"], job["rayClusterSpec"]["workerGroupSpecs"]
    for part in (cluster["headGroupSpec"], group):
        validate({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "ray"}} | part["template"])
    assert cluster["rayVersion"].startswith(version("ray").rpartition(".")[0])

    _sh, _option, command = shlex.split(job["entrypoint"])  # The submitter's shell must see no `>`.
    _ringwatch, name, *arguments = shlex.split(command.partition(">")[0])
    options = get_command(app).commands[name].make_context(name, arguments).params
    cores = group["template"]["spec"]["containers"][0]["resources"]["limits"]["cpu"]
    assert (options["workers"], options["threads"]) == (group["replicas"], int(cores))
