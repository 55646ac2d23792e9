"""A cluster of Apache Kafka on loopback, whose nodes can be stopped, killed and frozen."""

import base64
import signal
import subprocess
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from deploy.local.jars import class_path
from deploy.local.ports import reserve_port

_START_S = 120
_STARTED = b"Kafka Server started"
SMALL_AND_QUICK = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")
"""Options with which Java starts in half the time. They cost throughput, so benchmarks pass their own."""


class Node:
    """One process that is both a broker and a KRaft controller."""

    def __init__(self, number: int, folder: Path, java_options: Sequence[str]) -> None:
        self.number, self.folder = number, folder
        self.port, self.controller_port = reserve_port(), reserve_port()
        self._java = ["java", *java_options, "-cp", class_path()]
        self._properties, self._log = folder / "server.properties", folder / "kafka.log"
        self._process: subprocess.Popen[bytes] | None = None

    def format(self, cluster_id: str, properties: Mapping[str, object], options: Sequence[str]) -> None:
        """Write the node's settings and prepare its empty data folder."""
        self.folder.mkdir(parents=True)
        self._properties.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        arguments = ["format", "-t", cluster_id, "-c", str(self._properties), *options]
        done = subprocess.run(
            [*self._java, "kafka.tools.StorageTool", *arguments], capture_output=True, text=True, check=False
        )
        if done.returncode:
            raise OSError(f"Kafka could not format {self.folder}:\n{done.stdout}{done.stderr}")

    def launch(self) -> None:
        """Start the process, unless it runs already, and do not wait for it."""
        if not self._process or self._process.poll() is not None:
            with self._log.open("wb") as log:
                command = [*self._java, "kafka.Kafka", str(self._properties)]
                self._process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)

    def await_start(self) -> None:
        deadline = time.monotonic() + _START_S
        while _STARTED not in (log := self._log.read_bytes()):
            if not self._process or self._process.poll() is not None or time.monotonic() > deadline:
                raise OSError(f"Kafka did not start:\n{log[-4000:].decode(errors='replace')}")
            time.sleep(0.1)

    def start(self) -> None:
        self.launch()
        self.await_start()

    def stop(self) -> None:
        """Shut down in an orderly way, which first hands the node's partitions to other nodes."""
        self._end(signal.SIGTERM)

    def kill(self) -> None:
        self._end(signal.SIGKILL)

    def freeze(self) -> None:
        self._signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal(signal.SIGCONT)

    def _signal(self, number: int) -> None:
        if self._process:
            self._process.send_signal(number)

    def _end(self, number: int) -> None:
        self._signal(number)
        if self._process:
            self._process.wait()


class Cluster:
    """Use it in a `with` block, which starts every node and kills them at the end.

    `properties` are added to each node's settings, and `format_options` go to Kafka's storage tool.
    `listeners` gives the security protocol of further listeners by name. A cluster with those has one node.
    `port` is that of the first node. By default, each node takes a free one.
    """

    def __init__(
        self,
        folder: Path,
        size: int = 1,
        properties: Mapping[str, object] | None = None,
        listeners: Mapping[str, str] | None = None,
        format_options: Sequence[str] = (),
        java_options: Sequence[str] = SMALL_AND_QUICK,
        port: int | None = None,
    ) -> None:
        self.nodes = [Node(number, folder / f"node-{number}", java_options) for number in range(1, size + 1)]
        self.nodes[0].port = port or self.nodes[0].port
        self.address = ",".join(f"127.0.0.1:{node.port}" for node in self.nodes)
        self._protocols = dict(listeners or {})
        self.addresses = {name: f"127.0.0.1:{reserve_port()}" for name in self._protocols}
        """The address of each further listener."""
        # The storage tool would take an id that begins with a hyphen for an option.
        cluster_id = base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        for node in self.nodes:
            node.format(cluster_id, {**self._properties_of(node), **(properties or {})}, format_options)

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_error: object) -> None:
        self.kill()

    def start(self) -> None:
        """Start the nodes that are not running. None is ready before a majority runs."""
        for node in self.nodes:
            node.launch()
        for node in self.nodes:
            node.await_start()

    def stop(self) -> None:
        for node in self.nodes:
            node.stop()

    def kill(self) -> None:
        for node in self.nodes:
            node.kill()

    def _properties_of(self, node: Node) -> dict[str, object]:
        replicas, in_sync = min(3, len(self.nodes)), min(2, len(self.nodes))
        addresses = {"PLAINTEXT": f"127.0.0.1:{node.port}"} | self.addresses
        advertised = ",".join(f"{name}://{address}" for name, address in addresses.items())
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"} | self._protocols
        voters = (f"{each.number}@127.0.0.1:{each.controller_port}" for each in self.nodes)
        return {
            "node.id": node.number,
            "process.roles": "broker,controller",
            "log.dirs": node.folder / "data",
            "listeners": f"{advertised},CONTROLLER://127.0.0.1:{node.controller_port}",
            "advertised.listeners": advertised,
            "listener.security.protocol.map": ",".join(f"{name}:{kind}" for name, kind in protocols.items()),
            "inter.broker.listener.name": "PLAINTEXT",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": ",".join(voters),
            "auto.create.topics.enable": "false",
            "default.replication.factor": replicas,
            "min.insync.replicas": in_sync,
            "offsets.topic.replication.factor": replicas,
            "offsets.topic.num.partitions": len(self.nodes),
            "transaction.state.log.replication.factor": replicas,
            "transaction.state.log.min.isr": in_sync,
            "transaction.state.log.num.partitions": len(self.nodes),
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 8 << 20,
        }
