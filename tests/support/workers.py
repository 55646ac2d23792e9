"""Ray's processes as tests meet them, and streams that are awkward for every way to split.

Run as a program, it starts a cluster of two one-core nodes on loopback, prints its address, and keeps it
until standard input is closed.
"""

import os
import sys
from contextlib import suppress
from dataclasses import replace

import psutil

from pipeline.engine.workers.cluster import private_ray
from tests.support.broker import eventually
from tests.support.random_filters import with_fields
from tests.support.random_streams import random_stream


def workers_below(pid=None):
    """The workers among the descendants of a process, oldest first."""
    found = []
    for process in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.Error):
            if " ".join(process.cmdline()).startswith("ray::Worker"):
                found.append(process)
    return sorted(found, key=lambda process: process.pid)


def kill_a_worker(pid=None, which=0):
    victim = eventually(lambda: workers_below(pid))[which]
    victim.kill()
    victim.wait(30)


def awkward_stream(random, size, reversals=False):
    """On top of ties and late arrivals: redeliveries under another coin, shared ids, and reversals."""
    transfers, attributes = with_fields(random, random_stream(random, size))
    stream = []
    for transfer in transfers:
        coin = transfer.fields["coin"] and random.choice("xxxyyz")
        stream.append(replace(transfer, fields=transfer.fields | {"coin": coin}))
        old = random.choice(stream[-12:])
        fields = old.fields | {"coin": random.choice(["x", "y", "z", None])}
        if (roll := random.random()) < 0.05:
            stream.append(replace(old, fields=fields))
        elif roll < 0.12:
            stream.append(replace(old, time=transfer.time, amount=7, fields=fields))
        elif roll < 0.2 and reversals:
            reversal = replace(
                old, time=random.choice([old.time, transfer.time]), fields=fields | {"op": "d"}
            )
            stream += [reversal] * random.choice([1, 1, 2])
    return stream, attributes


if __name__ == "__main__":
    with private_ray() as folder:
        from ray.cluster_utils import Cluster

        os.environ["RAY_TMPDIR"] = folder  # Else it would leave its address where the user's own Ray does.
        cluster = Cluster()
        try:
            cluster.add_node(num_cpus=1, include_dashboard=False)
            cluster.add_node(num_cpus=1)
            print(cluster.address, flush=True)
            sys.stdin.read()
        finally:
            cluster.shutdown()
