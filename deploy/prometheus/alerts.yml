# docs/runbook.md says what to do for each.
groups:
  - name: ringwatch
    rules:
      - alert: RingwatchNoActiveInstance
        expr: max by (job) (ringwatch_active) == 0 or absent(ringwatch_active)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "No instance is searching the stream."}

      - alert: RingwatchBrokerAway
        expr: ringwatch_broker_up == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "An instance gets no answer from Kafka."}

      - alert: RingwatchRegistryAway
        expr: ringwatch_schema_registry_away == 1
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Reading waits for the schema registry."}

      - alert: RingwatchCommitsFailing
        expr: increase(ringwatch_commit_failures_total[2m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Commits of offsets keep failing."}

      - alert: RingwatchPublishingFails
        expr: increase(ringwatch_publish_retries_total[2m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The broker does not take the alerts."}

      - alert: RingwatchPartitionStalled
        expr: ringwatch_stalled_partitions > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "A partition has records that do not arrive."}

      - alert: RingwatchThrottled
        expr: rate(ringwatch_throttled_seconds_total[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The broker's quota holds the service back."}

      # Raise the 600 seconds above the longest pause that is normal for your topics.
      - alert: RingwatchTopicSilent
        expr: max by (job, topic) (ringwatch_topic_silent_seconds and ignoring (topic) ringwatch_broker_up == 1) > 600
        labels: {severity: warning}
        annotations: {summary: "Nothing has been written to {{ $labels.topic }} for 10 minutes."}

      - alert: RingwatchAttributesStale
        expr: ringwatch_accounts_stale == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The accounts topic cannot be read, so rules see old attributes."}

      - alert: RingwatchHalted
        expr: ringwatch_halted == 1
        labels: {severity: critical}
        annotations: {summary: "An instance has halted: {{ $labels.reason }}."}

      - alert: RingwatchLostRecords
        expr: >-
          increase(ringwatch_lost_records_total[15m]) > 0
          or (ringwatch_lost_records_total > 0 and on (job, instance) time() - process_start_time_seconds < 900)
        labels: {severity: critical}
        annotations: {summary: "The broker deleted records before they were read."}

      - alert: RingwatchTopicReplaced
        expr: >-
          increase(ringwatch_topic_replacements_total[15m]) > 0
          or (ringwatch_topic_replacements_total > 0 and on (job, instance) time() - process_start_time_seconds < 900)
        labels: {severity: critical}
        annotations: {summary: "An input topic was deleted and made again, so cycles may be missed."}

      - alert: RingwatchRuleShort
        expr: ringwatch_rule_short_until_seconds > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.rule }} lacks a past or a field that the topic no longer has."}

      - alert: RingwatchCooldownsLost
        expr: ringwatch_cooldowns_lost_until_seconds > 0 and ignoring (rule) ringwatch_active == 1
        labels: {severity: warning}
        annotations: {summary: "Cooldowns of {{ $labels.rule }} were lost, so its rings can alert early."}

      - alert: RingwatchLagGrowing
        expr: ringwatch_lag_records > 1000 and deriv(ringwatch_lag_records[5m]) >= 0
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "The service is behind the topic, and not catching up."}

      - alert: RingwatchSlow
        expr: >-
          ringwatch_alert_latency_recent_seconds{quantile="0.999"} > 1
          or ringwatch_processing_recent_seconds{quantile="0.999"} > 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The 99.9th percentile of latency is over a second."}

      - alert: RingwatchIncompleteSearches
        expr: increase(ringwatch_incomplete_searches_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Searches of {{ $labels.rule }} ran out of budget."}

      - alert: RingwatchChecksFailing
        expr: >-
          sum by (job) (rate(ringwatch_api_requests_total{route="/v1/check", status=~"429|5.."}[5m]))
          / sum by (job) (rate(ringwatch_api_requests_total{route="/v1/check"}[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "More than one check in a hundred gets no answer."}

      - alert: RingwatchChecksSlow
        expr: ringwatch_api_check_recent_seconds{quantile="0.99"} > 0.25
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "One check in a hundred takes over 250 ms."}

      - alert: RingwatchLateRecords
        expr: increase(ringwatch_late_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Records arrived past input.lateness."}

      - alert: RingwatchRejectedRecords
        expr: sum without (reason) (increase(ringwatch_rejected_total[15m])) > 0
        labels: {severity: warning}
        annotations: {summary: "Records went to the dead-letter topic."}

      - alert: RingwatchFieldUnseen
        expr: ringwatch_field_unseen == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "No record has had the field {{ $labels.field }}."}

      - alert: RingwatchInputLooksWrong
        expr: ringwatch_input_warning == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Rules may be missing rings: {{ $labels.cause }}."}

      - alert: RingwatchConfigInvalid
        expr: ringwatch_config_valid == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The configuration has faults, so older rules are running."}

      - alert: RingwatchSnapshotsFailing
        expr: increase(ringwatch_snapshot_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Snapshots cannot be written."}

      - alert: RingwatchWorkersDying
        expr: sum without (worker) (increase(ringwatch_worker_replacements_total[1h])) > 2
        labels: {severity: warning}
        annotations: {summary: "Workers keep dying, and the stream waits for each replacement."}

      - alert: RingwatchMemoryHigh
        expr: ringwatch_memory_used_bytes / ringwatch_memory_limit_bytes > 0.85
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Memory is near the limit at which the service halts."}
