"""Kafka clients, all on librdkafka, the consumer group, and the deployment's topics."""
