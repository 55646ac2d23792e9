"""noida-db speaks Kafka's protocol and needs no Java. It has no sessions, replication or security."""

import socket
import subprocess
import time
from contextlib import suppress
from importlib.resources import files

from deploy.local.ports import reserve_port


class Noida:
    def __init__(self, folder):
        self._folder, self._port = folder, reserve_port()
        self.address = f"127.0.0.1:{self._port}"

    def __enter__(self):
        program = files("noida_db") / "noida-db"  # Its script would not pass a signal on.
        options = ["--only", "kafka", "--host", "127.0.0.1", "--kafka-port", self._port]
        command = map(str, [program, "start", *options, "--data-dir", self._folder])
        self._process = subprocess.Popen(list(command), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while self._process.poll() is None:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self._port), 1):
                return self
            time.sleep(0.02)
        raise OSError(f"noida-db ended with status {self._process.returncode}")

    def __exit__(self, *_error):
        self._process.kill()
        self._process.wait()
