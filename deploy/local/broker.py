"""`make kafka`: an empty Apache Kafka on loopback, until Ctrl-C. Its topics are deleted with it."""

import argparse
import signal
import socket
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from deploy.local.cluster import Cluster
from deploy.local.jars import why_unavailable


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    if missing := why_unavailable():
        sys.exit(f"This needs Java 17 or later and Maven, but {missing}.")
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except (OSError, OverflowError) as error:
        sys.exit(f'Kafka cannot listen on port {port}: {error}. Name another with ARGS="--port N".')
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Apache Kafka. The first run downloads it.", flush=True)
    with (
        suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="ringwatch-") as folder,
        Cluster(Path(folder), port=port),
    ):
        print(f"Kafka is at localhost:{port}. Ctrl-C stops it, and deletes its topics.", flush=True)
        signal.pause()


if __name__ == "__main__":
    main()
