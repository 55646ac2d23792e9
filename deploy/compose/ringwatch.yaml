# yaml-language-server: $schema=../../config/schema.json
#
# The service's configuration for Compose, and for `make kafka-demo`.
rules:
  - name: round-trip
    severity: high
    min_hops: 3
    max_hops: 6
    window: 1h
    order: strict
    where: amount >= 1000
    carry: {at_least: 0.8, at_most: 1.0}

kafka:
  bootstrap_servers: ${KAFKA_BOOTSTRAP_SERVERS:-kafka:9092}
  driver: librdkafka
  instance: ${INSTANCE:-ringwatch-0}
  standby: warm
  topic: transactions
  alerts_topic: alerts
  dead_letter_topic: rejected
  incomplete_topic: unfinished

state_dir: /var/lib/ringwatch
log: {format: json}
metrics: {host: 0.0.0.0, port: 9108}    # inside a container, loopback would be out of Prometheus's reach
