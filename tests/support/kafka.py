"""Fixtures for tests on a real Apache Kafka."""
