"""Finding where the transactions are in an input's first records, and what its fields mean."""

import re
from typing import NamedTuple

from pipeline.commands.init.columns import recognise
from pipeline.commands.init.envelopes import arrays_of_objects, contents_of
from pipeline.commands.init.exports import Export, known_export
from pipeline.commands.init.parties import named_parties, several_parties
from pipeline.commands.init.profile import Column
from pipeline.commands.init.recognised import Recognised
from pipeline.common.errors import RunError, quote
from pipeline.formats.files import Input, input_name
from pipeline.formats.rows import Rows, joined
from pipeline.formats.sample import first_rows
from pipeline.settings.input import InputSettings


class Layout(NamedTuple):
    rows: Rows
    """The first, with one for each transaction."""
    export: Export
    found: Recognised


def layout_of(source: Input, settings: InputSettings) -> Layout:
    """Look for the roles in the records, and failing that in the items of each of their arrays.

    Raises RunError if it cannot tell the accounts or the time.
    """
    whole, name = first_rows(source, settings), input_name(source)
    if not whole.lines:
        raise RunError(f"{name}: has no rows")
    if len(whole.causes) == len(whole.lines):
        cause = next(iter(whole.causes.values()))
        raise RunError(f"{whole.place(0, name)}: cannot be read, {cause.reason}: {cause.detail}")
    if _has_no_header(whole):
        raise RunError(
            f"{name}: has no header; name all its columns in order, as in --columns source,target,amount,time"
        )
    export = known_export(whole)
    _refuse_several_parties(whole, export, name)
    tries = []
    for each in [export.each] if export.name else [None, *arrays_of_objects(whole)]:
        rows = first_rows(source, settings.model_copy(update={"each": each})) if each else whole
        found = _as_known(export) if export.fields else recognise(contents_of(rows, each, export))
        found.settings |= {"each": (each, "each item of this array is a transaction")} if each else {}
        found.skip |= export.skip
        tries.append(Layout(rows, export, found))
    # Of those that have all the roles, one that gets more transactions out of the same records is better.
    best = min(tries, key=lambda tried: (len(tried.found.lacking), -_count_parties(tried)))
    if lacking := best.found.lacking:
        what = "the time" if lacking == ["time"] else "the accounts"
        raise RunError(
            f"{name}: cannot tell {what}: no column looks like the {' or the '.join(lacking)}, among "
            f"{', '.join(map(quote, list(whole.columns)[:24]))}. Name all the columns in order, as in "
            "--columns source,target,amount,time, or write input.fields yourself (docs/input.md)"
        )
    return best


def follow_changes(found: Recognised, export: Export, rows: Rows) -> None:
    """Set up a change log, whose rows have been given their id."""
    found.settings["retract_when"] = export.retract_when, f"{export.name}: a deleted row is taken back"
    found.settings["replace_when"] = export.replace_when, "an update takes the place of its row"
    if own_table := _only_its_table(found, export, rows):
        found.skip[f"not {own_table}"] = "the changes of other tables"
        for key in ("retract_when", "replace_when"):
            found.settings[key] = f"{own_table} and {found.settings[key][0]}", found.settings[key][1]
    if export.row and export.deleted_row:
        for role, names in found.roles.items():
            found.roles[role] = [_or_in_a_delete(name, export.row, export.deleted_row) for name in names]


def _only_its_table(found: Recognised, export: Export, rows: Rows) -> str | None:
    """Where the log has several tables, return the condition that a row is from one that has payments."""
    if not export.table or len((tables := joined(rows, [export.table], "")).drop_null().unique()) < 2:
        return None
    name = found.roles["source"][-1] if "source" in found.roles else found.settings["legs"][0]["account"]
    own = tables.filter(joined(rows, [name], "").is_valid()).to_pylist()
    return Column(export.table, export.table, own).is_among(own)


def _or_in_a_delete(name: str, row: str, deleted_row: str) -> str:
    return f"{name} or {name.replace(row, deleted_row)}" if name.startswith(row) else name


def _as_known(export: Export) -> Recognised:
    roles = {role: [name] for role, (name, _why) in export.fields.items()}
    remarks = {role: why for role, (_name, why) in export.fields.items()}
    return Recognised(roles, remarks, dict(export.input))


def _refuse_several_parties(whole: Rows, export: Export, name: str) -> None:
    columns = contents_of(whole, None, export).columns
    if (arrays := several_parties(columns)) and not named_parties(columns):
        raise RunError(
            f"{name}: cannot tell the accounts: a transaction has several {quote(arrays[0].name)} and "
            f"several {quote(arrays[1].name)}, and does not say which paid which. Export one row for each "
            "payer and payee, for instance by sharing out each output among the inputs"
        )


def _count_parties(layout: Layout) -> int:
    """Return how many of the sampled rows name their accounts under this layout.

    It is 0 if the layout takes an array apart with `each`, but the accounts lie outside that array.
    """
    rows, _export, found = layout
    names = [found.roles[role][-1] for role in ("source", "target") if role in found.roles]
    names += [found.settings["legs"][0]["account"]] if "legs" in found.settings else []
    each, _why = found.settings.get("each", ("", ""))
    if not any(name.startswith(each) for name in names):
        return 0
    return min(len(rows.lines) - int(joined(rows, [name], "").null_count) for name in names)


def _has_no_header(rows: Rows) -> bool:
    return (
        rows.objects is None
        and sum(bool(re.fullmatch(r"[-+]?\d[\d.,:/ TZ+-]*", name)) for name in rows.columns) > 1
    )
