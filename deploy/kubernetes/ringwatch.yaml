# yaml-language-server: $schema=../../config/schema.json
#
# The service's configuration on Kubernetes. kustomization.yaml says where the files come from.
accounts: {file: accounts.csv, key: account}    # Past 1 MiB, see "Kubernetes" in docs/deployment.md.

rules:
  - name: round-trip
    severity: high
    min_hops: 3
    max_hops: 6
    window: 1h
    order: strict
    where: amount >= 1000 and target.kind != "exchange"
    carry: {at_least: 0.8, at_most: 1.0}

kafka:
  bootstrap_servers: ${KAFKA_BOOTSTRAP_SERVERS}
  driver: librdkafka
  instance: ${INSTANCE}
  standby: warm
  topic: transactions
  alerts_topic: alerts
  dead_letter_topic: rejected
  incomplete_topic: unfinished
  tls:
    ca_file: /mnt/kafka/ca.crt    # for mutual TLS, add cert_file and key_file from the same Secret
  sasl:
    mechanism: SCRAM-SHA-512
    username: ${KAFKA_USERNAME}
    password: ${KAFKA_PASSWORD}

state_dir: /var/lib/ringwatch
log: {format: json}
metrics: {host: 0.0.0.0, port: 9108}    # inside a container, loopback would be out of Prometheus's reach
api:    # Add `tls` unless the cluster encrypts traffic.
  host: 0.0.0.0
  port: 9109
  token: "${RINGWATCH_TOKEN}"
  min_token_length: 32
