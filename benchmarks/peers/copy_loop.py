"""A bare confluent-kafka loop that copies each record in transactions: the limit for Python."""

import os
import sys
import time

from confluent_kafka import Consumer, Producer

broker, topic, count, copies = sys.argv[1:5]
name = f"copy-{os.getpid()}"
common = {"bootstrap.servers": broker, "socket.nagle.disable": True, "retry.backoff.ms": 5, "log_level": 0}
reading = {"group.id": name, "enable.auto.commit": False, "auto.offset.reset": "earliest", "fetch.queue.backoff.ms": 5}
writing = {"transactional.id": name, "compression.type": "lz4", "linger.ms": 20, "delivery.report.only.error": True}
consumer, producer = Consumer(common | reading), Producer(common | writing)
producer.list_topics(copies, 30)
producer.init_transactions(30)
consumer.subscribe([topic])

started, seen, produce = None, 0, producer.produce
while seen < int(count):
    if (first := consumer.poll(1)) is None:
        continue
    started = started or time.perf_counter()
    batch = [first, *consumer.consume(50_000, 0)]
    producer.begin_transaction()
    for record in batch:
        produce(copies, record.value(), record.key(), record.partition())
    producer.send_offsets_to_transaction(consumer.position(consumer.assignment()), consumer.consumer_group_metadata())
    producer.commit_transaction(30)
    seen += len(batch)
print(f"seconds {time.perf_counter() - started}")
