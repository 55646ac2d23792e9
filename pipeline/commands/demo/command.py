"""`ringwatch demo`: generated payments, saved as a file and replayed like any other."""

import csv
import shutil
import tempfile
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from pipeline.alerts.table import AlertTable
from pipeline.commands.demo.traffic import Payment, generate
from pipeline.commands.outputs import readable_output
from pipeline.commands.replay.command import ReplayOptions, replay
from pipeline.common.errors import RunError
from pipeline.common.terminal import counted, messages
from pipeline.common.units import microseconds
from pipeline.settings.config import EXAMPLES, load_config

START_US = microseconds(datetime(2025, 3, 3, tzinfo=UTC))


def demo(seed: int, save: Path | None) -> None:
    payments, planted = generate(seed, START_US)
    messages.print(
        f"Generated {len(payments):,} payments over two weeks: salaries, rent, shopping and refunds,\n"
        f"with {counted(len(planted), 'ring')} planted among them.\n"
        "The rule looks for money that goes round 3 to 6 accounts and back within 4 hours.\n"
    )
    show = readable_output()
    found: set[tuple[str, ...]] = set()

    def publish(alerts: AlertTable) -> None:
        show(alerts)
        found.update(_ring(cycle.accounts) for alert in alerts for cycle in alert.cycles)

    with tempfile.TemporaryDirectory() as scratch:
        stream, config = _write(save or Path(scratch), payments)
        replay([stream], load_config(config), ReplayOptions(batch_size=128), publish)

    caught = found & set(map(_ring, planted))
    others = counted(len(found - caught), "other ring")
    messages.print(f"\nFound {len(caught)} of the {len(planted)} planted rings, and {others}.", style="bold")
    if found - caught:
        messages.print(
            "The others are chance: small purchases and refunds. `where: amount >= 1000` drops them."
        )
    if save:
        messages.print(f"To run it again, or with a rule of your own: ringwatch replay {stream} -c {config}")
    else:
        messages.print("To keep the stream and edit the rule: ringwatch demo --save FOLDER")


def _ring(accounts: list[str]) -> tuple[str, ...]:
    """Return the accounts of a cycle in a form that is the same for each of its rotations."""
    first = accounts.index(min(accounts))
    return (*accounts[first:], *accounts[:first])


def _write(folder: Path, payments: Sequence[Payment]) -> tuple[Path, Path]:
    stream, config = folder / "payments.csv", folder / "demo.yaml"
    for path in (stream, config):
        if path.exists():
            raise RunError(f"{path}: exists already; name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(EXAMPLES / "demo.yaml", config)
    with stream.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["id", "time", "source", "target", "amount", "kind"])
        for number, (time_us, *rest) in enumerate(payments, 1):
            time = datetime.fromtimestamp(time_us // 10**6, UTC).isoformat().replace("+00:00", "Z")
            writer.writerow([f"tx-{number:06}", time, *rest])
    return stream, config
