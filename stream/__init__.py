"""Kafka: the Faust worker, its topics, transactions and recovery."""
