"""Talking to Kafka. The rest of Ringwatch sees only the types, errors and interface defined here."""
