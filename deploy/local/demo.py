"""`make kafka-demo`: Kafka, the service and generated payments, with the alerts shown as they come."""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import yaml
from kafka import KafkaAdminClient, KafkaConsumer

from deploy.local.cluster import Cluster
from deploy.local.jars import why_unavailable
from deploy.local.ports import reserve_port

_CONFIG = Path(__file__).parents[1] / "compose" / "ringwatch.yaml"
_RATE = 2000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alerts", type=int, default=5, help="stop after this many; 0 runs until Ctrl-C")
    wanted = parser.parse_args().alerts
    if missing := why_unavailable():
        sys.exit(f"This needs Java 17 or later and Maven, but {missing}. `make demo` needs neither.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as running:
        folder = Path(running.enter_context(tempfile.TemporaryDirectory(prefix="ringwatch-")))
        print("Starting Apache Kafka. The first run downloads it.", flush=True)
        address, port = running.enter_context(Cluster(folder)).address, reserve_port()
        with closing(KafkaAdminClient(bootstrap_servers=address)) as admin:
            layout = {"num_partitions": 3, "replication_factor": 1}
            admin.create_topics(dict.fromkeys(("transactions", "alerts"), layout), wait_for_metadata=True)
        config = _write_config(folder, address, port)
        print(f"Kafka is at {address}, and the metrics are at http://127.0.0.1:{port}/metrics.")
        print(f"Sending {_RATE:,} payments a second. The configuration is {config}.", flush=True)
        commands = (["run"], ["feed", "--generate", "--rate", str(_RATE)])
        processes = [_start([*command, "-c", str(config)], running) for command in commands]
        for alert in islice(_alerts(address, processes), wanted or None):
            print(_described(alert), flush=True)


def _write_config(folder: Path, address: str, port: int) -> Path:
    config = yaml.safe_load(_CONFIG.read_text())
    config["kafka"]["bootstrap_servers"] = address
    config |= {"state_dir": "state", "log": {"format": "text"}, "metrics": {"port": port}}
    if not find_spec("confluent_kafka"):
        del config["kafka"]["driver"]  # The image has that extra, but a plain install does not.
    (path := folder / "ringwatch.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return path


def _start(arguments: list[str], running: ExitStack) -> subprocess.Popen[bytes]:
    """The process has a session of its own, so that Ctrl-C stops the parts in order, and Kafka last."""
    process = subprocess.Popen([sys.executable, "-m", "pipeline", *arguments], start_new_session=True)
    running.enter_context(process)
    running.callback(process.terminate)
    return process


def _alerts(address: str, processes: list[subprocess.Popen[bytes]]) -> Iterator[dict[str, Any]]:
    with closing(
        KafkaConsumer("alerts", bootstrap_servers=address, auto_offset_reset="earliest")
    ) as consumer:
        while all(process.poll() is None for process in processes):
            for records in consumer.poll(200).values():
                yield from (json.loads(record.value) for record in records)
    sys.exit("The service or the feed has ended; its message is above.")


def _described(alert: dict[str, Any]) -> str:
    cycle = alert["cycles"][0]
    route = " -> ".join([*cycle["accounts"], cycle["accounts"][0]])
    first, *_, last = (transaction["amount"] for transaction in cycle["transactions"])
    return f"ALERT {alert['rule']}: {route} ({first:,.0f} went out, and {last:,.0f} came back)"


if __name__ == "__main__":
    main()
