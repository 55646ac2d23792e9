"""`ringwatch demo`: generated payments, saved as a file and replayed like any other."""

import codecs
import csv
import tempfile
from collections import defaultdict
from collections.abc import Sequence, Set
from datetime import UTC, datetime
from pathlib import Path

from detectors.rules.shapes import SHAPES
from pipeline.alerts.table import AlertTable
from pipeline.commands.demo.traffic import Payment, generate
from pipeline.commands.outputs import readable_output
from pipeline.commands.replay.command import ReplayOptions, replay
from pipeline.common.errors import RunError
from pipeline.common.terminal import counted, messages
from pipeline.common.units import microseconds
from pipeline.common.whole_files import replacing
from pipeline.settings.config import EXAMPLES, load_config

START_US = microseconds(datetime(2025, 3, 3, tzinfo=UTC))


def demo(seed: int, save: Path | None) -> None:
    payments, rings, others, fraud = generate(seed, START_US, other_shapes=True)
    nouns = list(map(_noun, others))
    messages.print(
        f"Generated {len(payments):,} payments over two weeks: salaries, rent, shopping and refunds.\n"
        f"Planted among them are {counted(len(rings), 'ring')}, and one each of {', '.join(nouns)}.\n"
        "There is a rule for each shape. That for rings asks for 3 to 6 accounts within 4 hours.\n"
    )
    show = readable_output()
    found: dict[str, set[tuple[str, ...]]] = defaultdict(set)

    def publish(alerts: AlertTable) -> None:
        show(alerts)
        for alert in alerts:
            found[alert.shape].update(tuple(match.centre or match.accounts or ()) for match in alert.listed)

    with tempfile.TemporaryDirectory() as scratch:
        stream, config = _write(save or Path(scratch), payments, fraud)
        replay([stream], load_config(config), ReplayOptions(batch_size=128), publish)

    found_rings = set(map(_ring, found["cycle"]))
    caught = found_rings & set(map(_ring, rings))
    chance = counted(len(found_rings - caught), "other ring")
    messages.print(f"\nFound {len(caught)} of the {len(rings)} planted rings, and {chance}.", style="bold")
    if found_rings - caught:
        messages.print(
            "The others are chance: small purchases and refunds. `where: amount >= 1000` drops them."
        )
    caught_nouns = [_noun(shape) for shape, accounts in others.items() if tuple(accounts) in found[shape]]
    tally = f"Found {len(caught_nouns)} of the {len(others)} other planted shapes"
    messages.print(f"{tally}: {', '.join(caught_nouns) or 'none'}.", style="bold")
    if save:
        messages.print(f"To run it again, or with a rule of your own: ringwatch replay {stream} -c {config}")
    else:
        messages.print("To keep the stream and edit the rules: ringwatch demo --save FOLDER")


def _noun(shape: str) -> str:
    return SHAPES[shape].noun if SHAPES[shape].is_searched else "unusual payment"


def _ring(accounts: Sequence[str]) -> tuple[str, ...]:
    """Return the accounts of a cycle in a form that is the same for each of its rotations."""
    first = accounts.index(min(accounts))
    return (*accounts[first:], *accounts[:first])


def _write(folder: Path, payments: Sequence[Payment], fraud: Set[Payment]) -> tuple[Path, Path]:
    stream, config = folder / "payments.csv", folder / "demo.yaml"
    for path in (stream, config):
        if path.exists():
            raise RunError(f"{path}: exists already; name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(config) as rules, replacing(stream) as file:
        rules.write((EXAMPLES / "demo.yaml").read_bytes())
        writer = csv.writer(codecs.getwriter("utf-8")(file), lineterminator="\n")
        writer.writerow(["id", "time", "source", "target", "amount", "kind", "fraud"])
        for number, payment in enumerate(payments, 1):
            time_us, *rest = payment
            time = datetime.fromtimestamp(time_us // 10**6, UTC).isoformat().replace("+00:00", "Z")
            writer.writerow([f"tx-{number:06}", time, *rest, int(payment in fraud)])
    return stream, config
