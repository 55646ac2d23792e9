import math

import numpy as np
from prometheus_client import CollectorRegistry

from pipeline.telemetry.latency import AllLatencies, RecentLatencies
from pipeline.telemetry.latency_metric import Latency


def test_the_tail_is_an_observed_value_not_a_buckets_guess():
    registry = CollectorRegistry()
    Latency("wait", "", registry).observe(np.array([0.001] * 998 + [0.011] * 2))
    value = registry.get_sample_value
    assert [value("wait_recent_seconds", {"quantile": q}) for q in ("0.5", "0.99", "0.999")] == [
        0.001,
        0.001,
        0.011,
    ]
    buckets = [value("wait_seconds_bucket", {"le": edge}) for edge in ("1e-05", "0.001", "0.02", "+Inf")]
    assert buckets == [0, 998, 1000, 1000]


def test_a_replay_reports_the_same_tail():
    latencies = AllLatencies()
    latencies.add(0.011, 2)
    latencies.add(0.001, 998)
    assert latencies.quantiles() == {0.5: 0.001, 0.99: 0.001, 0.999: 0.011}


def test_old_values_leave_by_age_and_by_number():
    now = 0
    recent = RecentLatencies(max_age_s=10, capacity=4, clock=lambda: now)
    recent.add(np.array([9.0]))
    recent.add(np.array([1.0, 2.0, 3.0, 4.0]))
    assert recent.quantiles()[0.999] == 4
    now = 11
    assert math.isnan(recent.quantiles()[0.5])
