"""The kernel behind path queries. It does one stage at a time, so that Python can time, pause and stop it."""

from enum import IntEnum

import numpy as np

from detectors.filtering.query import Query, reset_tally
from detectors.pathenum.balls import clear_balls
from detectors.pathenum.combinations import only_counting
from detectors.pathenum.distances import distances
from detectors.pathenum.findings import Findings
from detectors.pathenum.index import OWN, OWN_FOR_COUNTING, build_index
from detectors.pathenum.plan import begin_plan, choose_plan, follow_plan
from detectors.pathenum.scratch import Scratch
from detectors.rules.layout import Filters
from graphstore.layout import END, IN, OUT, GraphArrays
from graphstore.runtime.jit import kernel, signed
from graphstore.runtime.memory import Array, record_type
from graphstore.view import View

QUESTION = record_type(
    start=np.int64,
    goal=np.int64,
    out_of_order_view=np.bool_,
    earliest_us=np.int64,
    budget=np.int64,  # steps for this stage
    length=np.int64,  # the most for INDEX, and the exact one for PLAN
    steps=np.int64,  # after which BEGIN and RESUME pause
)


class Stage(IntEnum):
    INDEX = 0
    PLAN = 1
    BEGIN = 2
    RESUME = 3


@kernel
def do_stage(
    stage: int, question: Array, graph: GraphArrays, filters: Filters, scratch: Scratch, findings: Findings
) -> bool:
    """INDEX returns whether there is a path, and BEGIN and RESUME whether the plan is done.

    The tally and the findings are of this call alone.
    """
    asked, written, state = question[0], findings.written[0], scratch.index.state[0]
    query = Query(
        start=asked.start,
        goal=asked.goal,
        max_length=asked.length,
        edge=signed(0),
        time_us=signed(END),
        out_of_order_view=asked.out_of_order_view,
        rivals_from_us=signed(END),
        visible=View(asked.earliest_us, signed(END), signed(END), signed(END)),
        rule=scratch.walker.rule[0],
        tally=findings.tally[0],
        edges=graph.edges,
        filters=filters,
    )
    reset_tally(query.tally, asked.budget)
    written.listed = written.edges = written.numbers = 0
    if stage == Stage.INDEX:
        state.bounds_ready[OUT] = state.bounds_ready[IN] = state.deadlines_ready = False
        distances(graph, query, scratch.balls, scratch.index.nodes, scratch.walker.plan[0].strategy)
        links = OWN_FOR_COUNTING if only_counting(query) else OWN
        found = query.tally.complete and build_index(
            query, graph.heap.cells, scratch.balls, scratch.index, asked.length, links
        )
        clear_balls(scratch.balls, scratch.index.nodes)
        return found
    if stage == Stage.PLAN:
        choose_plan(query, scratch, asked.length)
        return True
    if stage == Stage.BEGIN:
        begin_plan(query, scratch)
    query.tally.reserve = max(0, asked.budget - asked.steps)
    return follow_plan(query, scratch, findings)
