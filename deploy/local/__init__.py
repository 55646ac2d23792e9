"""Apache Kafka on this machine, with no Docker: for the tests, the benchmarks and `make kafka-demo`."""
