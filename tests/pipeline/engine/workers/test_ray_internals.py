"""These fail when an upgrade of Ray moves or stops using one of the private parts that are switched off."""

import inspect
import pkgutil

import pytest

from pipeline.engine.workers import ray_internals


@pytest.mark.parametrize(
    ("part", "caller"),
    [
        (ray_internals.API_SERVER, "ray._private.node:Node.start_head_processes"),
        (ray_internals.SIGTERM_HANDLER, "ray._private.worker"),
        (ray_internals.PRINTING, "ray._private.worker:connect"),
    ],
)
def test_a_part_is_switched_off_for_a_while_and_is_still_what_ray_calls(part, caller):
    owner, name = pkgutil.resolve_name(part[0]), part[1]
    original = getattr(owner, name)
    with ray_internals.disabled(*part):
        assert getattr(owner, name)("any", arguments="at all") is None
    assert getattr(owner, name) is original
    assert name in inspect.getsource(pkgutil.resolve_name(caller))


def test_the_processes_of_a_local_ray_can_be_asked_for():
    assert ray_internals.dead_local_processes() == []
    assert callable(pkgutil.resolve_name("ray._private.node:Node.dead_processes"))
