"""Questions to `ringwatch run`, through a reload, a takeover and a recovery."""

import threading
from contextlib import contextmanager, suppress
from http.client import HTTPException

from tests.support.api import TOKEN, api_section
from tests.support.broker import each_driver, needs_kafka
from tests.support.commands import write
from tests.support.service import Service
from tests.support.streams import settings, stream

pytestmark = needs_kafka

*HELD, CLOSING = stream("AB BC CA")


def rules_of(answer):
    return [alert["rule"] for alert in answer.body["alerts"]] if answer.status == 200 else answer.status


@contextmanager
def checking_all_the_time(service):
    """Gives a list of the answers so far, in which a repeat of the last is left out."""
    answers, ended = [], threading.Event()

    def keep_asking():
        while not ended.wait(0.01):
            with suppress(OSError, HTTPException):
                if [answer := rules_of(service.ask("/v1/check", CLOSING.record()))] != answers[-1:]:
                    answers.append(answer)

    (thread := threading.Thread(target=keep_asking)).start()
    try:
        yield answers
    finally:
        ended.set()
        thread.join()


def test_a_check_is_right_or_refused_through_a_reload_a_takeover_and_a_recovery(broker, tmp_path):
    def instance(name, **sections):
        return Service(broker, tmp_path, settings() | api_section() | sections, instance=name)

    broker.create("in")
    broker.send(HELD)
    with instance("one", state_dir="state") as first, checking_all_the_time(first) as of_first:
        first.processed(2)
        first.wait(lambda: of_first[-1:] == [["ring"]])
        del of_first[:-1]
        write(first.file, first.config | {"rules": settings(name="renamed")["rules"]})
        first.wait(lambda: of_first[-1] != ["ring"])
        assert of_first == [["ring"], ["renamed"]]
        assert first.ask("/v1/paths?source=A&target=C&rule=renamed").body["paths"]

        with instance("two") as second, checking_all_the_time(second) as of_second:
            assert second.ready().ask("/v1/check", CLOSING.record()).body["cause"] == "standing by"
            first.stop()
            second.wait(lambda: of_second[-1:] == [["ring"]])
            assert of_second == [503, ["ring"]]  # It never answers from a window that is not yet whole.
            second.stop()

        first.start().active()
        first.wait(lambda: of_first[-2:] == [503, ["renamed"]])
        assert ([] in of_first, first.metric("restores_total", source="snapshot")) == (False, 1)
        foreseen = first.ask("/v1/check", CLOSING.record()).body
        assert (foreseen["lag"], first.alerts()) == (0, [])
        broker.send([CLOSING])
        first.processed(1)
        assert first.alerts() == foreseen["alerts"]
    assert TOKEN not in first.log + second.log


@each_driver
def test_a_warm_standby_answers_before_during_and_after_a_takeover(broker, tmp_path, driver):
    def instance(name):
        config = settings(cooldown="1h") | api_section()
        return Service(broker, tmp_path, config, name, standby="warm", driver=driver)

    broker.create("in")
    broker.send([*HELD, *stream("XY YX")])
    with instance("one") as owner:
        owner.wait(lambda: broker.committed() == 4)
        with instance("two") as standby, checking_all_the_time(standby.ready()) as answers:
            answer = standby.ask("/v1/check", CLOSING.record()).body
            assert (answer["stream_time"], answer["lag"]) == ("1970-01-01T00:00:02Z", 0)
            assert standby.ask("/v1/check", {"source": "Y", "target": "X", "time": 3}).body["alerts"] == []
            owner.stop()
            broker.send(stream("YX@3"))
            standby.processed(1)
            assert (standby.metric("restores_total"), standby.metric("suppressed_cycles_total")) == (1, 1)
    assert (answers, len(standby.alerts())) == ([["ring"]], 1)
