import java.math.BigDecimal;
import java.math.BigInteger;
import java.nio.charset.StandardCharsets;
import java.util.Date;
import java.util.Map;
import org.apache.kafka.connect.data.*;
import org.apache.kafka.connect.json.JsonConverter;

/** Prints the ring AB BC CA, each hop of 123.45 at 2024-03-01 09:30 UTC, in the ways that Connect writes it. */
public class ConnectMessages {
    static final long MILLISECONDS = 1709285400000L;
    static final BigDecimal AMOUNT = new BigDecimal("123.45");
    static final Schema DECIMAL = Decimal.schema(2);

    public static void main(String[] arguments) {
        Date time = new Date(MILLISECONDS);
        ring("Timestamp", Map.of(), false, DECIMAL, AMOUNT, Timestamp.SCHEMA, time);
        ring("numeric", Map.of("decimal.format", "NUMERIC"), false, DECIMAL, AMOUNT, Timestamp.SCHEMA, time);
        ring("no schema", Map.of("schemas.enable", "false"), false, DECIMAL, AMOUNT, Timestamp.SCHEMA, time);
        change("MicroTimestamp", SchemaBuilder.int64(), MILLISECONDS * 1_000);
        change("NanoTimestamp", SchemaBuilder.int64(), MILLISECONDS * 1_000_000);
        change("ZonedTimestamp", SchemaBuilder.string(), "2024-03-01T10:30:00+01:00");
        change("Date", SchemaBuilder.int32(), 19783);
        Schema variable = SchemaBuilder.struct().name("io.debezium.data.VariableScaleDecimal")
            .field("scale", Schema.INT32_SCHEMA).field("value", Schema.BYTES_SCHEMA).build();
        Struct amount = new Struct(variable).put("scale", 2).put("value", BigInteger.valueOf(12345).toByteArray());
        ring("VariableScaleDecimal", Map.of(), true, variable, amount, Timestamp.SCHEMA, time);
    }

    static void change(String name, SchemaBuilder type, Object time) {
        ring(name, Map.of(), true, DECIMAL, AMOUNT, type.name("io.debezium.time." + name).build(), time);
    }

    static void ring(String name, Map<String, String> options, boolean asChange,
                     Schema amountType, Object amount, Schema timeType, Object time) {
        Schema text = Schema.STRING_SCHEMA;
        Schema row = SchemaBuilder.struct().optional().field("id", text).field("payer", text).field("payee", text)
            .field("amount", amountType).field("booked_at", timeType).build();
        Schema envelope = SchemaBuilder.struct().field("before", row).field("after", row).field("op", text).build();
        JsonConverter converter = new JsonConverter();
        converter.configure(options, false);
        for (int hop = 0; hop < 3; hop++) {
            Struct value = new Struct(row).put("id", "t" + (hop + 1)).put("amount", amount).put("booked_at", time)
                .put("payer", "ABCA".substring(hop, hop + 1)).put("payee", "ABCA".substring(hop + 1, hop + 2));
            value = asChange ? new Struct(envelope).put("after", value).put("op", "c") : value;
            byte[] message = converter.fromConnectData("payments", value.schema(), value);
            System.out.println(name + "\t" + new String(message, StandardCharsets.UTF_8));
        }
    }
}
