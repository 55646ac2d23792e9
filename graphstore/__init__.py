"""The mutable, windowed multigraph. It knows nothing of rules, files or Kafka."""
