"""Rules and attributes that change while the service runs."""

import json
import re
import signal
from dataclasses import replace

from tests.support.commands import write
from tests.support.memory_service import MemoryService
from tests.support.service import Service
from tests.support.streams import Transfer, settings, stream


def rewrite(service, *rules, **sections):
    write(service.file, service.config | {"rules": settings(*rules)["rules"]} | sections)


def test_a_bad_file_leaves_the_old_rules_running(broker, tmp_path):
    broker.create("in")
    with Service(broker, tmp_path) as service:
        service.ready()
        rewrite(service, {"where": "amount >"})
        service.wait(lambda: service.metric("reloads_total", result="failed"))
        assert service.metric("config_valid") == 0
        assert "not reloaded, so the old rules go on" in service.log
        broker.send(stream("AB BA"))
        service.processed(2)
        rewrite(service, {})
        service.wait(lambda: service.metric("reloads_total", result="done") == 1)
        service.process.send_signal(signal.SIGHUP)
        service.wait(lambda: service.metric("reloads_total", result="done") == 2)
        assert service.metric("config_valid") == 1
    assert len(service.alerts()) == 1


def test_a_list_file_whose_name_begins_with_a_tilde_is_reloaded(memory_broker, tmp_path):
    memory_broker.create("in")
    with MemoryService(memory_broker, tmp_path) as service:
        service.ready()
        service.rewrite({"where": "target.id not in hubs"}, lists={"hubs": {"file": "~hubs.txt"}})
        service.wait(lambda: service.metric("reloads_total", result="failed"))
        write(tmp_path / "~hubs.txt", "B\n")
        service.reloader.ask_to_reload()
        service.wait(lambda: service.metric("reloads_total", result="done"))
    assert re.search(r"one.yaml:\d+: .*~hubs.txt", service.log)


def test_rules_see_the_current_attributes(broker, tmp_path):
    def set_risk(account, risk):
        value = None if risk is None else json.dumps({"risk": risk}).encode()
        broker.send([value], topic="accounts", key=account.encode())

    broker.create("in")
    broker.create("accounts", **{"cleanup.policy": "compact"})
    write(tmp_path / "accounts.csv", "id,risk\nA,1\nB,0\n")
    set_risk("B", 0.5)
    config = settings(accumulate=[{"name": "risk", "sum": "target.risk", "at_least": 1.5}])
    config["accounts"] = {"file": "accounts.csv", "topic": broker.name("accounts")}
    there, back = stream("AB BA")
    with Service(broker, tmp_path, config) as service:
        broker.send([there, back])
        service.processed(2)
        for number, risk in enumerate([4, None], 2):
            set_risk("B", risk)
            service.wait(lambda number=number: service.metric("account_updates_total") == number)
            broker.send([replace(back, id=f"again{number}")])
            service.processed(number + 1)
        broker.send([b"{broken"], topic="accounts", key=b"A")
        service.wait(lambda: service.metric("account_rejects_total") == 1)
    assert sorted(alert["cycles"][0]["values"]["risk"] for alert in service.alerts()) == [1.5, 5]


def test_unseen_fields_shadow_rules_and_cooldowns_are_measured(memory_broker, tmp_path):
    memory_broker.create("in")
    config = settings(
        {"name": "quiet", "cooldown": "1h"}, {"name": "trial", "shadow": True, "where": "not fee > 1"}
    )
    with MemoryService(memory_broker, tmp_path, config, shadow_topic=memory_broker.name("shadow")) as service:
        memory_broker.send(stream("AB BA AB"))
        service.processed(3)
        assert service.metric("field_unseen", field="fee") == 1
        assert 'no record of the topic, since this start, has had the field "fee"' in service.log
        assert service.metric("suppressed_cycles_total", rule="quiet") == 1
        assert service.metric("shadow_alerts_total", rule="trial") == 2
        memory_broker.send([Transfer("x", "X", "Y", 9, fields={"fee": "low"})])
        service.processed(4)
        assert (service.metric("field_unseen"), service.metric("non_numbers_total", field="fee")) == (0, 1)
    assert [len(service.alerts(topic)) for topic in ("alerts", "shadow")] == [1, 2]
