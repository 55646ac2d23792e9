"""Running the `examples` of the rules."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import pyarrow as pa

from pipeline.common.errors import Fault, nearest, quote
from pipeline.decoding.accounts import Accounts
from pipeline.decoding.decoder import Decoder
from pipeline.decoding.messages import record_picker
from pipeline.decoding.ordering import in_time_order
from pipeline.engine.local import LocalEngine
from pipeline.formats.rows import TEXT, Rows
from pipeline.investigating.explaining import Explanation, explanations
from pipeline.investigating.trials import Stream
from pipeline.settings.config import Config
from pipeline.settings.examples import ExampleSettings
from pipeline.settings.input import InputSettings

_FIRST_TIME_S, _SECONDS_APART = 1_704_110_400, 60
"""A transaction without a time is at noon UTC on 2024-01-01, plus a minute for each one before it."""

_KEPT_OF_THE_INPUT = {"timezone", "ignore_case", "ignore_spaces", "date_order"}


def failed_examples(config: Config) -> Iterator[Fault]:
    """Yield a fault for each example that cannot be read, or whose rule does not do as it says."""
    for number, rule in enumerate(config.settings.rules):
        for place, example in enumerate(rule.examples):
            if cause := _failure(example, _for_examples(config, number)):
                name = quote(example.name) if example.name else f"example {place + 1}"
                yield Fault(
                    config.document.place(("rules", number, "examples", place)),
                    f"{rule.name}: {name} {cause}",
                )


def _for_examples(config: Config, number: int) -> Config:
    """Return a configuration with one rule, which reads roles by their names, and has no model."""
    rule = config.settings.rules[number].model_copy(update={"min_score": None})
    kept = {key: value for key, value in config.settings.input if key in _KEPT_OF_THE_INPUT}
    own = config.with_rules([(number, rule)])
    settings = own.settings.model_copy(
        update={"input": InputSettings().model_copy(update=kept), "features": {}}
    )
    return replace(own, settings=settings, model=None, marks=[], rates={})


def _failure(example: ExampleSettings, config: Config) -> str | None:
    records = [
        {"id": f"t{number + 1}", "time": str(_FIRST_TIME_S + _SECONDS_APART * number)} | transaction
        for number, transaction in enumerate(example.transactions)
    ]
    picker = record_picker(config)
    known = [*picker.needed]
    for name in (name for record in records for name in record if name not in known):
        if meant := nearest(name, known):
            return f"has the field {quote(name)}, which the rule does not read; did you mean {quote(meant)}?"
    rows = picker.rows(records, range(len(records)))
    batch, causes, _non_numbers = Decoder(config).decode(
        rows, lambda: pa.array([each["id"] for each in records])
    )
    for position, cause in causes.items():
        return f"cannot be read: transaction {position + 1}: {cause.reason}: {cause.detail}"
    batches, accounts = list(in_time_order([batch])), _accounts(example, config)
    with closing(LocalEngine(config, 1, accounts)) as engine:
        alerts = [alert for each in batches for alert in engine.process(each).alerts if alert.count]
    if alerts and not example.alert:
        return f"must raise no alert, but {alerts[0].transaction} raised one"
    if example.alert and not alerts:
        (explanation,) = explanations(config, Stream(batches, batches[-1]["id"][-1].as_py(), accounts))
        return f"must raise an alert, but raised none{_why(explanation)}"
    return None


def _accounts(example: ExampleSettings, config: Config) -> Accounts:
    accounts, written = Accounts(config), example.accounts
    columns = {
        name: pa.array([own.get(name) for own in written.values()], TEXT) for name in config.attributes
    }
    accounts.put(accounts.ids_of(pa.array(written, TEXT)), Rows(range(len(written)), columns))
    return accounts


def _why(explanation: Explanation) -> str:
    causes = [f"{block.key}: {block.cause}" for block in explanation.blocked_by] or explanation.notes
    return "; " + ("; ".join(causes) or "no one key is to blame, so check its accounts and times")
