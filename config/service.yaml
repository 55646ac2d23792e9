# yaml-language-server: $schema=schema.json
#
# A configuration for `ringwatch run`. docs/operation.md lists every key.
input:
  fields: {id: id, source: source, target: target, time: time, amount: amount}
  lateness: 1h

rules:
  - name: round-trip
    min_hops: 3
    max_hops: 6
    window: 4h
    order: strict

kafka:
  bootstrap_servers: ${KAFKA_BOOTSTRAP_SERVERS:-localhost:9092}
  driver: kafka-python       # or librdkafka, which is faster and needs the extra of that name
  group: ringwatch
  instance: ringwatch-0      # different for each instance
  standby: warm              # a second instance keeps the window, and takes over at once
  topic: transactions
  alerts_topic: alerts
  dead_letter_topic: rejected
  incomplete_topic: unfinished

metrics: {host: 127.0.0.1, port: 9108}
# api: {port: 9109, token: "${RINGWATCH_TOKEN}", min_token_length: 32}    # questions over HTTP; see docs/api.md
