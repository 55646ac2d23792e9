"""The broker's interface, implemented with the kafka-python library."""
