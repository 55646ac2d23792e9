"""Working out features. Training, replays, the service, checks and the library all get theirs here."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from detectors.history.entry import PREFIX
from graphstore.runtime.memory import Array
from pipeline.alerts.matches import Matches
from pipeline.alerts.outcome import Outcome
from pipeline.decoding.evaluation import Evaluation
from pipeline.formats.rows import TEXT
from pipeline.settings.features import Feature
from pipeline.settings.model import Config

_TIME = pa.timestamp("us", "UTC")
_OF_NO_SEARCH = {"count": np.int64(0), "complete": np.True_}
"""What a transaction has under a rule that found nothing for it."""


def feature_columns(
    features: Sequence[Feature], evaluation: Evaluation, found: Sequence[Matches], start: int
) -> list[Array]:
    """Return a column for each feature, of a run that begins at this position of its batch.

    `found` has all that its transactions complete, before any cooldown. Nothing here knows of later arrivals.
    """
    columns = []
    for feature in features:
        if feature.kind == "history":
            columns.append(evaluation.history_numbers(PREFIX + feature.key))
        elif feature.expression:
            columns.append(evaluation.number(feature.expression))
        elif feature.kind == "amount":
            columns.append(evaluation.batch["amount"].to_numpy())
        else:
            columns.append(_of_a_rule(feature, found, start, len(evaluation.batch)))
    return columns


def _of_a_rule(feature: Feature, found: Sequence[Matches], start: int, size: int) -> Array:
    column = np.full(size, _OF_NO_SEARCH[feature.kind])
    for matches in found:
        if len(own := (matches.findings["rule"] == feature.rule).nonzero()[0]):
            values = matches.findings["complete" if feature.kind == "complete" else "matches"]
            values = matches.by_hops[:, feature.hops] if feature.hops else values
            column[matches.findings["transaction"][own] - start] = values[own]
    return column


def feature_schema(config: Config) -> pa.Schema:
    kinds = {"count": pa.int64(), "complete": pa.bool_()}
    fields = [("id", TEXT), ("source", TEXT), ("target", TEXT), ("time", _TIME)]
    fields += [(feature.name, kinds.get(feature.kind, pa.float64())) for feature in config.features]
    return pa.schema(fields + ([("score", pa.float64())] if config.model else []))


def feature_table(config: Config, batch: pa.RecordBatch, outcome: Outcome) -> list[pa.Array]:
    """Return the columns of `feature_schema` for a batch. A retraction has only its amount, and no match."""
    columns = [batch["id"], batch["source"], batch["target"], batch["time_us"].cast(_TIME)]
    for number, feature in enumerate(config.features):
        column = np.full(len(batch), _OF_NO_SEARCH.get(feature.kind, np.nan))
        for run in outcome.assessments:
            column[run.start : run.start + len(run.is_new)] = run.features[number]
        columns.append(
            pa.array(batch["amount"].to_numpy() if feature.kind == "amount" else column, from_pandas=True)
        )
    return columns + ([pa.array(outcome.scores(), from_pandas=True)] if config.model else [])
