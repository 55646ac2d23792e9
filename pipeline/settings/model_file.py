"""The `model` section: reading its file, and finding the features that the model asks for."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import model_validator as validates_model

from detectors.ensemble.layout import Ensemble
from detectors.ensemble.text_format import FormatError, read_model
from pipeline.common.errors import ConfigError, Fault, Place, nearest, quote
from pipeline.common.units import format_size
from pipeline.settings.features import Feature, name_in_models
from pipeline.settings.values import FilePath, Section

MAX_MODEL_BYTES = 64 << 20

DEFINITIONS_KEY, LATEST_KEY = "ringwatch_definitions", "ringwatch_latest_us"
"""What `train` adds to the header, where LightGBM ignores it. `Model` describes both."""

_SHOWN_NAMES = 5


class ModelSettings(Section):
    """The model that gives each transaction a score."""

    file: FilePath
    """A LightGBM model for two classes, in its text format, as `ringwatch train` writes it."""

    @validates_model(mode="before")
    @classmethod
    def _not_the_file_alone(cls, written: Any) -> Any:
        if isinstance(written, str):
            raise ValueError(f"write it as `model: {{file: {written[:80]}}}`")
        return written


class Model(NamedTuple):
    ensemble: Ensemble
    features: list[Feature]
    """In the model's own order."""
    definitions: list[str]
    """For each, a hash of what it meant in training. A model from elsewhere has none."""
    latest_us: int | None
    """The time of the last transaction that it was trained on, if that is known."""
    version: str


def load_model(path: Path, offered: Sequence[Feature], place: Place) -> Model:
    """Raises ConfigError if the file is no model, or asks for a feature that is not offered."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_MODEL_BYTES + 1)
        if len(data) > MAX_MODEL_BYTES:
            raise FormatError(f"it is larger than the limit of {format_size(MAX_MODEL_BYTES)}")
        saved = read_model(data.decode("utf-8-sig", "replace"))
    except OSError as error:
        advice = "; `ringwatch train` writes one" if isinstance(error, FileNotFoundError) else ""
        raise ConfigError(Fault(place, f"model: {path} cannot be read: {error.strerror}{advice}")) from None
    except FormatError as error:
        raise ConfigError(Fault(place, f"model: {Place(str(path), error.line)}: {error}")) from None
    features = _features_named(saved.feature_names, offered, place)
    definitions = saved.header.get(DEFINITIONS_KEY, "").split()
    latest = saved.header.get(LATEST_KEY, "")
    latest_us = int(latest) if re.fullmatch(r"-?[0-9]{1,17}", latest) else None
    return Model(saved.ensemble, features, definitions, latest_us, hashlib.sha256(data).hexdigest()[:16])


def _features_named(names: list[str], offered: Sequence[Feature], place: Place) -> list[Feature]:
    known = defaultdict[str, list[Feature]](list)
    for feature in offered:
        known[feature.name_in_models].append(feature)
    if unknown := [name for name in names if name_in_models(name) not in known]:
        raise ConfigError(Fault(place, f"model: {_not_given(unknown, list(known))}"))
    meant = [known[name_in_models(name)] for name in names]
    for first, second, *_more in (each for each in meant if len(each) > 1):
        cause = f"it cannot tell the features {quote(first.name)} and {quote(second.name)} apart; rename one"
        raise ConfigError(Fault(place, f"model: {cause}"))
    return [feature for (feature,) in meant]


def _not_given(unknown: list[str], known: list[str]) -> str:
    if unknown[0] == "Column_0":
        return "its features have no names; train it on the named columns of `replay --features`"
    shown = ", ".join(map(quote, unknown[:_SHOWN_NAMES]))
    more = f" and {len(unknown) - _SHOWN_NAMES:,} more" if len(unknown) > _SHOWN_NAMES else ""
    meant = nearest(unknown[0], known) if len(unknown) == 1 else None
    advice = f"did you mean {quote(meant)}?" if meant else "add what it was trained with, or train it again"
    return f"it needs {shown}{more}, which this configuration does not give; {advice}"
