"""Starting noida-db, the Kafka-protocol broker of the tests and benchmarks, on loopback."""

import socket
import subprocess
import time
from contextlib import suppress
from importlib.resources import files
from pathlib import Path


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def launch(port: int, folder: Path) -> subprocess.Popen[bytes]:
    """Returns once it listens. This runs the binary itself, since its script would not pass SIGTERM on."""
    options = ["--only", "kafka", "--host", "127.0.0.1", "--kafka-port", str(port), "--data-dir", str(folder)]
    program = str(files("noida_db") / "noida-db")
    process = subprocess.Popen(
        [program, "start", *options], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
            return process
        time.sleep(0.02)
    raise OSError(f"the broker ended with status {process.returncode}")
