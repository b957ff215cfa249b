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
import java.util.Scanner;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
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
 * <p>Arguments: broker, topic, folder for state. It answers each line of its input with a number:
 *
 * <ul>
 *   <li>"store N": the values a second over N records, from the first to the last, with a window store, its
 *       changelog and its cache
 *   <li>"map N": the same with a plain map
 *   <li>"live": 0, once it has begun to read with the window store, which it does from then on
 *   <li>"count": how many values that run has put in sketches
 * </ul>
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
        var orders = new Scanner(System.in);
        var live = new Stopwatch(Long.MAX_VALUE);
        while (orders.hasNext()) {
            switch (orders.next()) {
                case "store" -> System.out.println(rate(arguments, orders.nextLong(), true));
                case "map" -> System.out.println(rate(arguments, orders.nextLong(), false));
                case "live" -> {
                    streams(arguments, live, true).start();
                    System.out.println(0);
                }
                default -> System.out.println(live.seen.get());
            }
        }
    }

    static double rate(String[] arguments, long messages, boolean durable) throws InterruptedException {
        var clock = new Stopwatch(messages);
        try (var streams = streams(arguments, clock, durable)) {
            streams.start();
            return messages / clock.seconds();
        }
    }

    static KafkaStreams streams(String[] arguments, Stopwatch clock, boolean durable) {
        var builder = new StreamsBuilder();
        KStream<String, Point> points = builder
            .stream(arguments[1], Consumed.with(Serdes.String(), POINTS)
                .withTimestampExtractor((record, previous) -> millis((Point) record.value())));
        if (durable) {
            inWindowStore(points, clock);
        } else {
            inPlainMap(points.peek((key, point) -> clock.count()));
        }
        var settings = new Properties();
        settings.put("application.id", "peer-" + System.nanoTime());
        settings.put("bootstrap.servers", arguments[0]);
        settings.put("state.dir", arguments[2]);
        settings.put("num.stream.threads", 1);
        return new KafkaStreams(builder.build(), settings);
    }

    static void inWindowStore(KStream<String, Point> points, Stopwatch clock) {
        var store = Stores.inMemoryWindowStore("sketches", WINDOW.multipliedBy(2), WINDOW, false);
        points.groupByKey()
            .windowedBy(TimeWindows.ofSizeAndGrace(WINDOW, WINDOW))
            .aggregate(
                Peer::sketch,
                (key, point, sketch) -> {
                    sketch.accept(point.value());
                    clock.count();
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
        private final AtomicLong seen = new AtomicLong();
        private long first, last;

        Stopwatch(long records) {
            this.records = records;
        }

        void count() {
            long count = seen.getPlain() + 1;
            seen.setRelease(count);
            if (count == 1) {
                first = System.nanoTime();
            } else if (count == records) {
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
