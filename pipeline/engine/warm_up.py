"""Loading the kernels before the first transaction, and compiling them at the very first start."""

import gc
import subprocess
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from detectors.cooldowns.table import RingTable
from detectors.history.entry import Entry, HistoryFold
from detectors.history.layout import Filings
from detectors.history.plan import Plan
from detectors.history.store import HistoryStore
from detectors.history.tables import HistoryTables
from detectors.pair_index.index import PairIndex
from detectors.pair_index.updates import draw_sketch
from detectors.pathenum.findings import FINDING
from detectors.rules.edge_columns import Values
from detectors.rules.rule import Rule
from detectors.rules.shapes import SHAPES
from detectors.rules.tables import Tables
from graphstore.runtime.columns import Texts, Transactions
from graphstore.runtime.hash_table import hash_texts
from graphstore.runtime.jit import announcing_compilation, available_cores
from graphstore.store import Store
from pipeline.alerts.building import warm_up_alerts
from pipeline.decoding.batches import from_store
from pipeline.decoding.plain_values import warm_up_plain_values
from pipeline.decoding.spellings import warm_up_spellings
from pipeline.engine.window import Window
from pipeline.formats.quick_json.reader import warm_up_quick_reader
from pipeline.scoring.scores import warm_up_scores

_NO_TEXTS, _NO_NUMBERS = Texts(np.zeros(1, np.int64), np.empty(0, np.uint8)), np.empty(0, np.int64)
_NO_TRANSACTIONS = Transactions(_NO_TEXTS, _NO_TEXTS, _NO_TEXTS, _NO_NUMBERS, np.empty(0), _NO_TEXTS)


def warm_up(
    announce: Callable[[], None],
    shapes: Collection[str] = SHAPES,
    paths: bool = False,
    history: bool = True,
    scores: bool = True,
) -> None:
    """Load every kernel that an engine calls for these shapes, and for the three others if asked.

    `announce` is called first if any has to be compiled. Where there is a second core, another process then
    compiles the same list into the cache from its end, and this one loads what that has done when they meet.
    """
    wanted = sorted(shapes), paths, history, scores

    def begin_compiling() -> None:
        announce()
        if available_cores() > 1:
            helper.enter_context(_compiling_elsewhere(wanted))

    with ExitStack() as helper, announcing_compilation(begin_compiling):
        for load in _loaders(*wanted):
            load()
    pa.array(_NO_NUMBERS)  # At its first call, Arrow looks for pandas, and imports it if it can.


def _loaders(shapes: list[str], paths: bool, history: bool, scores: bool) -> Iterator[Callable[[], None]]:
    """Yield the functions that each load, or else compile, one group of kernels.

    Two processes work through them from opposite ends, and both compile the group at which they meet. So the
    quickest are in the middle.
    """
    searched = {SHAPES[shape].search: shape for shape in shapes if SHAPES[shape].is_searched}
    if searched.pop("cycles", None):
        yield partial(_search_nothing, "cycle")
    optional = {_load_for_history: history, _load_for_questions: paths, warm_up_scores: scores}
    yield from (load for load, is_wanted in optional.items() if is_wanted)
    yield from (
        partial(warm_up_alerts, _NO_TRANSACTIONS),
        warm_up_quick_reader,
        _load_small_kernels,
        _load_for_the_store,
    )
    if any(SHAPES[shape].uses_pair_index for shape in shapes):
        yield _load_for_pairs
    yield from (partial(_search_nothing, shape) for shape in searched.values())


def _load_from_the_end(*wanted: Any) -> None:
    gc.set_threshold(100_000)  # The compiler makes millions of objects, and little garbage.
    for load in reversed(list(_loaders(*wanted))):
        load()


@contextmanager
def _compiling_elsewhere(wanted: tuple[object, ...]) -> Iterator[None]:
    """Run `_load_from_the_end` in another process for the length of a block. Its failure only costs time."""
    program = (
        f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as it; it._load_from_the_end{wanted!r}"
    )
    process, nowhere = None, subprocess.DEVNULL
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-c", program], stdin=nowhere, stdout=nowhere, stderr=nowhere
        )
    try:
        yield
    finally:
        if process:
            process.kill()
            process.wait()


def _search_nothing(shape: str) -> None:
    window = Window(1)
    window.adopt(Tables([Rule(name=shape, shape=shape)], 0), 0)
    list(window.search(window.insert(from_store(_NO_TRANSACTIONS), Values([], [], [])), _NO_NUMBERS))


def _load_for_questions() -> None:
    from detectors.path_queries.search import unfiltered_search  # Only the API needs these.
    from detectors.tracing.kernel import find_transaction
    from detectors.tracing.trace import trace_money

    unfiltered_search(store := Store(0))
    with store.trying(_NO_TRANSACTIONS):
        pass
    one = Texts(np.arange(2), np.zeros(1, np.uint8))
    store.insert(Transactions(one, one, one, np.zeros(1, np.int64), np.ones(1), one))
    store.names_of(trace_money(store, 1, _NO_NUMBERS).accounts)
    find_transaction(store.graph, 1, one, 0)


def _load_for_history() -> None:
    entry = Entry(name="", per=(), read_by=(), window_us=0, fold=HistoryFold.COUNT, operand=None)
    store, one = (
        HistoryStore(HistoryTables(Plan([entry], {}, 0, 0), with_identities=False), 0),
        np.ones(1, np.int64),
    )
    store.file(filings := Filings(one, one, np.ones((2, 1), np.int64), np.empty((0, 1)), _NO_TEXTS))
    list(store.members_of(0))
    store.remove(filings)
    store.expire(0, 0)
    store.texts(np.empty(0))


def _load_small_kernels() -> None:
    warm_up_spellings(_NO_TEXTS)
    warm_up_plain_values(_NO_TEXTS)
    hash_texts(_NO_TEXTS, _NO_NUMBERS)
    table, one = RingTable([1], 0), np.zeros(1, np.int64)
    table.admit(np.empty(0, FINDING), _NO_NUMBERS, _NO_NUMBERS)
    table.recall(one, one, one)
    table.sweep(0)


def _load_for_the_store() -> None:
    store = Store(0)
    store.read(store.distinct(store.held())[0])
    store.holds(_NO_TRANSACTIONS)
    store.remove(_NO_TRANSACTIONS)
    store.find(_NO_TEXTS)
    store.with_ids(_NO_TEXTS)
    store.insert(_NO_TRANSACTIONS)


def _load_for_pairs() -> None:
    draw_sketch((pairs := PairIndex()).arrays)
    pairs.take_back(_NO_NUMBERS)
