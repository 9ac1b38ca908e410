// Usage: java -cp postgresql.jar Jdbc.java URL SCENARIO
import java.math.BigDecimal;
import java.sql.*;
import java.time.*;
import java.util.*;

public class Jdbc {
    // After five runs the driver prepares a statement by name and switches to binary results.
    static final int RUNS = 7;

    static Connection connection;

    public static void main(String[] args) throws SQLException {
        connection = DriverManager.getConnection(args[0]);
        execute("CREATE TABLE item (id bigserial PRIMARY KEY, name varchar(20) UNIQUE)");
        switch (args[1]) {
            case "types" -> types();
            case "batch" -> batch();
            case "recovery" -> recovery();
            case "metadata" -> metadata();
            default -> throw new IllegalArgumentException(args[1]);
        }
        System.out.println("ok");
    }

    static void types() throws SQLException {
        roundTrip("boolean", true);
        roundTrip("integer", Integer.MIN_VALUE);
        roundTrip("bigint", Long.MAX_VALUE);
        roundTrip("real", 1.5f);
        roundTrip("double precision", -2.5e-300);
        roundTrip("numeric", new BigDecimal("-12345678901234567890.001200"));
        roundTrip("text", "zo\u00eb's \\");
        roundTrip("bytea", new byte[] {0, -1, 92});
        roundTrip("date", LocalDate.of(1999, 12, 31));
        roundTrip("time", LocalTime.of(23, 59, 58, 123_456_000));
        roundTrip("timestamp", LocalDateTime.of(2024, 2, 29, 1, 2, 3, 4000));
        roundTrip("timestamptz", OffsetDateTime.of(1969, 7, 20, 20, 17, 0, 0, ZoneOffset.UTC));
        roundTrip("uuid", UUID.fromString("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"));
        roundTrip("integer[]", new Integer[] {1, null, 3});
        roundTrip("text[]", new String[] {"a b", "quote\"", ""});
    }

    static void roundTrip(String type, Object value) throws SQLException {
        execute("CREATE TABLE sample (v " + type + ")");
        try (var insert = connection.prepareStatement("INSERT INTO sample VALUES (?) RETURNING v")) {
            for (int run = 0; run < RUNS; run++) {
                insert.setObject(1, value);
                ResultSet rows = insert.executeQuery();
                rows.next();
                expect(value, value instanceof Object[] ? rows.getArray(1).getArray()
                        : value instanceof byte[] ? rows.getBytes(1)
                        : rows.getObject(1, value.getClass()));
            }
        }
        execute("DROP TABLE sample");
    }

    static void batch() throws SQLException {
        var insert = connection.prepareStatement("INSERT INTO item (name) VALUES (?)", new String[] {"id"});
        for (int number = 0; number < 300; number++) {
            insert.setString(1, "item " + number);
            insert.addBatch();
        }
        expect(300, Arrays.stream(insert.executeBatch()).sum());
        expect(300, lines(insert.getGeneratedKeys(), "id").size());

        connection.setAutoCommit(false);
        var select = connection.prepareStatement("SELECT id FROM item WHERE id > ?");
        select.setInt(1, 50);
        select.setFetchSize(40);
        expect(250, lines(select.executeQuery(), "id").size());
    }

    static void recovery() throws SQLException {
        connection.setAutoCommit(false);
        execute("INSERT INTO item VALUES (1)");
        Savepoint attempt = connection.setSavepoint();
        try {
            execute("INSERT INTO item VALUES (1)");
            throw new AssertionError("a duplicate key was accepted");
        } catch (SQLException error) {
            expect("23505", error.getSQLState());
            connection.rollback(attempt);
        }
        execute("INSERT INTO item VALUES (2)");
        connection.commit();
        expect(List.of("1", "2"), lines(query("SELECT id FROM item ORDER BY id"), "id"));
    }

    static void metadata() throws SQLException {
        execute("CREATE TABLE part (item_id bigint NOT NULL REFERENCES item ON DELETE CASCADE)");
        DatabaseMetaData catalog = connection.getMetaData();
        expect(List.of("item", "part"),
                lines(catalog.getTables(null, "public", "%", new String[] {"TABLE"}), "TABLE_NAME"));
        expect(List.of("id bigserial 19 NO", "name varchar 20 YES"),
                lines(catalog.getColumns(null, "public", "item", "%"),
                        "COLUMN_NAME", "TYPE_NAME", "COLUMN_SIZE", "IS_NULLABLE"));
        expect(List.of("item_pkey id"),
                lines(catalog.getPrimaryKeys(null, "public", "item"), "PK_NAME", "COLUMN_NAME"));
        expect(List.of("item_id item id 0"),
                lines(catalog.getImportedKeys(null, "public", "part"),
                        "FKCOLUMN_NAME", "PKTABLE_NAME", "PKCOLUMN_NAME", "DELETE_RULE"));
        expect(List.of("item_name_key name", "item_pkey id"),
                lines(catalog.getIndexInfo(null, "public", "item", true, true), "INDEX_NAME", "COLUMN_NAME"));
        expect(true, lines(catalog.getSchemas(), "TABLE_SCHEM").contains("public"));
        expect(true, lines(catalog.getTypeInfo(), "TYPE_NAME").contains("int8"));
        expect(true, catalog.getSQLKeywords().contains("ilike"));
        expect(true, query("SELECT id FROM item").getMetaData().isAutoIncrement(1));
    }

    static void execute(String sql) throws SQLException {
        connection.createStatement().execute(sql);
    }

    static ResultSet query(String sql) throws SQLException {
        return connection.createStatement().executeQuery(sql);
    }

    /** The named columns of each row, joined by spaces. */
    static List<String> lines(ResultSet rows, String... columns) throws SQLException {
        var lines = new ArrayList<String>();
        while (rows.next()) {
            var line = new StringJoiner(" ");
            for (String column : columns) line.add(rows.getString(column));
            lines.add(line.toString());
        }
        return lines;
    }

    static void expect(Object wanted, Object got) {
        if (!Objects.deepEquals(wanted, got)) throw new AssertionError("wanted " + wanted + ", got " + got);
    }
}
