import java.nio.file.Files;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Produced;

/** Kafka Streams counts the events by key, exactly once. It does so twice, and the second time is warm. */
public class CountByKey {
    public static void main(String[] arguments) throws Exception {
        count(arguments[0], arguments[1], Long.parseLong(arguments[2]), arguments[3]);
        System.out.println("seconds " + count(arguments[0], arguments[1], Long.parseLong(arguments[2]), arguments[3]));
        System.exit(0);
    }

    /** The seconds from the first record until the offsets of all are committed. */
    static double count(String broker, String topic, long events, String counts) throws Exception {
        String name = "count-" + System.nanoTime();
        Properties settings = new Properties();
        settings.putAll(Map.of(
            "application.id", name,
            "bootstrap.servers", broker,
            "processing.guarantee", "exactly_once_v2",
            "state.dir", Files.createTempDirectory("streams").toString(),
            "num.stream.threads", 2,
            "commit.interval.ms", 500,
            "statestore.cache.max.bytes", 128 << 20,
            "producer.compression.type", "lz4",
            "producer.batch.size", 256 << 10));

        AtomicLong started = new AtomicLong();
        StreamsBuilder builder = new StreamsBuilder();
        builder.stream(topic, Consumed.with(Serdes.String(), Serdes.ByteArray()))
            .peek((key, value) -> {
                if (started.get() == 0) started.set(System.nanoTime());
            })
            .groupByKey()
            .count()
            .toStream()
            .to(counts, Produced.with(Serdes.String(), Serdes.Long()));

        try (Admin admin = Admin.create(Map.of("bootstrap.servers", broker));
                KafkaStreams streams = new KafkaStreams(builder.build(), settings)) {
            streams.start();
            while (admin.listConsumerGroupOffsets(name).partitionsToOffsetAndMetadata().get().values().stream()
                    .mapToLong(each -> each == null ? 0 : each.offset()).sum() < events) {
                Thread.sleep(50);
            }
            return (System.nanoTime() - started.get()) / 1e9;
        }
    }
}
