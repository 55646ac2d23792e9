"""The configuration that `init` proposes, and its text with comments."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipeline.commands.init.recognised import CHECK, Recognised
from pipeline.commands.init.survey import Hub
from pipeline.common.terminal import plain
from pipeline.settings.config import Config, check_document
from pipeline.settings.document import parse_document, read_text

_PACKS_FOR_AMOUNTS = {
    "mules": "accounts that take in money from strangers, and pass it on",
    "structuring": "payments just under a limit, and smurfing",
    "layering-chains": "a large sum that is passed on and on",
    "unusual-amounts": "a payment far above the account's usual",
    "new-payees": "a large first payment to a new payee",
    "dormant-accounts": "a large payment after months of none",
}


@dataclass
class Proposal:
    file: str
    columns: Recognised
    hubs: list[Hub] = field(default_factory=list)
    window: str = "7d"
    why_that_window: str = ""
    min_hops: int = 3
    order: str = "forward"
    result: str = ""

    def config(self) -> Config:
        return check_document(parse_document(self.text(), "the proposed configuration"), Path())

    def text(self) -> str:
        return "".join(f"{line}\n" for line in self._lines())

    def guesses(self) -> Iterator[tuple[str, str]]:
        """Each key that the file could not settle, and why."""
        remarks = {f"fields.{role}": why for role, why in self.columns.remarks.items()}
        remarks |= {key: why for key, (_value, why) in self._settings.items()}
        guessed = ((key, why) for key, why in remarks.items() if why.startswith(CHECK))
        return ((f"input.{key}", why.removeprefix(CHECK)) for key, why in guessed)

    @property
    def _settings(self) -> dict[str, tuple[Any, str]]:
        if not (skip := self.columns.skip):
            return self.columns.settings
        why = f"{CHECK}this leaves out {'; '.join(dict.fromkeys(skip.values()))}"
        return self.columns.settings | {"skip_when": (" or ".join(skip), why)}

    def _lines(self) -> Iterator[str]:
        yield _line("", f"Proposed by `ringwatch init` for {self.file}. docs/rules.md explains every key.")
        yield _line("", "CHOICE marks a setting that leaves some rings out, so that the others stand out.")
        yield from ("input:", "  fields:")
        for role in filter(self.columns.roles.__contains__, ("id", "source", "target", "time", "amount")):
            names, remark = self.columns.roles[role], self.columns.remarks.get(role, "")
            yield _line(f"    {role}: {_value(names[0] if len(names) == 1 else names)}", remark)
        for key, (value, why) in self._settings.items():
            yield _line(f"  {key}: {_value(value)}", why)
        yield ""
        if self.hubs:
            yield "lists:"
            yield "  # These are far busier than other accounts, and would flood the results. Delete a"
            yield "  # line to search through that account after all."
            yield "  hubs:"
            yield from (_line(f"    - {_value(hub.account)}", hub.why) for hub in self.hubs)
            yield ""
        yield "rules:"
        yield from [_line("  ", self.result)] if self.result else ()
        yield "  - name: rings"
        yield _line(
            f"    min_hops: {self.min_hops}",
            _choice(self.min_hops > 2, "2 is there and back, as in a refund"),
        )
        yield "    max_hops: 6"
        yield _line(
            f"    window: {self.window}", _choice(True, self.why_that_window or "slower rings are missed")
        )
        meaning = "with forward the payments follow each other in time, and with any they need not"
        yield _line(f"    order: {self.order}", _choice(self.order != "any", meaning))
        if self.hubs:
            yield _line("    where: target.id not in hubs", _choice(True, "rings through a hub are missed"))
        if shown := self.columns.same + self.columns.shown:
            yield f"    include: {_value(shown)}"
        if self.columns.same:
            yield _line(f"    same: {_value(self.columns.same)}", _choice(True, "one item all the way round"))
        elif currencies := self.columns.currencies:
            why = "one token or currency all the way round, with no exchange"
            yield _line(f"    # same: {_value(currencies)}", why)
        if "amount" in self.columns.roles:
            yield _line("    # carry: {at_least: 0.8, at_most: 1.0}", "each hop passes on 80 to 100%")
        yield _line(f"    # cooldown: {self.window}", "report each ring only once in this time")
        yield from (
            "",
            "# Ready-made rules that suit these columns. To add some, take away the # before them.",
            "packs:",
        )
        for name, finds in self._packs():
            yield _line(f"  # - {name}", finds)

    def _packs(self) -> Iterator[tuple[str, str]]:
        yield from _PACKS_FOR_AMOUNTS.items() if "amount" in self.columns.roles else ()
        yield "velocity", "a burst of payments"


def kafka_section(path: Path) -> str:
    """Return the `kafka` section of a configuration as it was typed, so that no secret is filled in."""
    found = re.search(r"""(?m)^["']?kafka["']? *:.*\n(?:(?:[ \t#}].*)?\n)*""", read_text(path) + "\n")
    return f"\n{found[0].rstrip()}\n" if found else ""


def _choice(leaves_rings_out: bool, why: str) -> str:
    return f"CHOICE: {why}" if leaves_rings_out else why


def _value(value: Any) -> str:
    """As YAML that gives back exactly this text, and that any terminal can show."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {_value(inner)}' for key, inner in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if (
        isinstance(value, str)
        and re.fullmatch(r"[A-Za-z][\w.-]*", value, re.ASCII)
        and value.lower() != "null"
    ):
        return value
    if not isinstance(value, str):
        return json.dumps(value)
    if '"' in value and value.isprintable():
        return "'{}'".format(value.replace("${", "$${").replace("'", "''"))
    escaped = json.dumps(value.replace("${", "$${"), ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in escaped)


def _line(text: str, comment: str) -> str:
    if not comment:
        return text
    return f"{text}# {plain(comment)}" if not text.strip() else f"{text:<24}  # {plain(comment)}"
