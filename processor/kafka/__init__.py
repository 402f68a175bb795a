"""The worker's Kafka clients, all on librdkafka."""
