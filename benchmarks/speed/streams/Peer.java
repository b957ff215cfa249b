import com.datadoghq.sketch.ddsketch.DDSketch;
import com.datadoghq.sketch.ddsketch.DDSketches;
import com.datadoghq.sketch.ddsketch.encoding.ByteArrayInput;
import com.datadoghq.sketch.ddsketch.encoding.GrowingByteArrayOutput;
import com.datadoghq.sketch.ddsketch.store.UnboundedSizeDenseStore;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.KStream;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.kstream.TimeWindows;
import org.apache.kafka.streams.state.Stores;

/**
 * Kafka Streams on one thread, with a DDSketch for each series and window.
 *
 * <p>Arguments: broker, topic, messages, folder for state. It prints the values a second with a window store,
 * its changelog and its cache, and then with a plain map. Each follows a shorter run that warms the JVM up,
 * and is timed from the first record to the last.
 */
public class Peer {
    record Point(String series, Map<String, String> labels, double value, double timestamp) {}

    record Cell(String series, long window) {}

    static final Duration WINDOW = Duration.ofMinutes(5);
    static final ObjectReader JSON = new ObjectMapper().readerFor(Point.class);
    static final Serde<Point> POINTS = Serdes.serdeFrom((topic, point) -> null, (topic, bytes) -> point(bytes));
    static final Serde<DDSketch> SKETCHES =
        Serdes.serdeFrom((topic, sketch) -> encode(sketch), (topic, bytes) -> decode(bytes));

    public static void main(String[] arguments) throws Exception {
        long messages = Long.parseLong(arguments[2]);
        for (boolean durable : new boolean[] {true, false}) {
            rate(arguments, messages / 4, durable);
            System.out.println(rate(arguments, messages, durable));
        }
    }

    static double rate(String[] arguments, long messages, boolean durable) throws InterruptedException {
        var builder = new StreamsBuilder();
        var clock = new Stopwatch(messages);
        KStream<String, Point> points = builder
            .stream(arguments[1], Consumed.with(Serdes.String(), POINTS)
                .withTimestampExtractor((record, previous) -> millis((Point) record.value())))
            .peek((key, point) -> clock.count());
        if (durable) {
            inWindowStore(points);
        } else {
            inPlainMap(points);
        }
        var settings = new Properties();
        settings.put("application.id", "peer-" + System.nanoTime());
        settings.put("bootstrap.servers", arguments[0]);
        settings.put("state.dir", arguments[3]);
        settings.put("num.stream.threads", 1);
        try (var streams = new KafkaStreams(builder.build(), settings)) {
            streams.start();
            return messages / clock.seconds();
        }
    }

    static void inWindowStore(KStream<String, Point> points) {
        var store = Stores.inMemoryWindowStore("sketches", WINDOW.multipliedBy(2), WINDOW, false);
        points.groupByKey()
            .windowedBy(TimeWindows.ofSizeAndGrace(WINDOW, WINDOW))
            .aggregate(
                Peer::sketch,
                (key, point, sketch) -> {
                    sketch.accept(point.value());
                    return sketch;
                },
                Materialized.<String, DDSketch>as(store).withKeySerde(Serdes.String()).withValueSerde(SKETCHES));
    }

    static void inPlainMap(KStream<String, Point> points) {
        Map<Cell, DDSketch> sketches = new HashMap<>();
        points.foreach((key, point) -> sketches
            .computeIfAbsent(new Cell(key, millis(point) / WINDOW.toMillis()), cell -> sketch())
            .accept(point.value()));
    }

    static DDSketch sketch() {
        return DDSketches.unboundedDense(0.01);
    }

    static long millis(Point point) {
        return (long) (point.timestamp() * 1000);
    }

    static Point point(byte[] bytes) {
        try {
            return JSON.readValue(bytes);
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    static byte[] encode(DDSketch sketch) {
        try {
            var output = GrowingByteArrayOutput.withInitialCapacity(256);
            sketch.encode(output, false);
            return output.trimmedCopy();
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    static DDSketch decode(byte[] bytes) {
        try {
            return bytes == null ? null : DDSketch.decode(ByteArrayInput.wrap(bytes), UnboundedSizeDenseStore::new);
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    static class Stopwatch {
        private final long records;
        private final CountDownLatch done = new CountDownLatch(1);
        private long seen, first, last;

        Stopwatch(long records) {
            this.records = records;
        }

        void count() {
            if (++seen == 1) {
                first = System.nanoTime();
            } else if (seen == records) {
                last = System.nanoTime();
                done.countDown();
            }
        }

        double seconds() throws InterruptedException {
            if (!done.await(10, TimeUnit.MINUTES)) {
                throw new IllegalStateException("only " + seen + " records came");
            }
            return (last - first) / 1e9;
        }
    }
}
