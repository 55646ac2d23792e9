"""The one spelling of an account's id, under `input.ignore_case` and `input.ignore_spaces`."""

import pyarrow as pa
import pyarrow.compute as pc

from pipeline.settings.input import InputSettings


def normal_ids(ids: pa.Array, settings: InputSettings) -> pa.Array:
    return respelled(ids, settings.ignore_case, settings.ignore_spaces)


def respelled(ids: pa.Array, ignore_case: bool = True, ignore_spaces: bool = True) -> pa.Array:
    if ignore_spaces:
        ids = pc.replace_substring_regex(ids, r"[\pZ\t]+", "")
    return pc.utf8_lower(ids) if ignore_case else ids
