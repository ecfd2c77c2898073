import java.math.BigDecimal;
import java.sql.*;
import java.time.*;
import java.util.*;

/** pgjdbc: `metadata URL` prints the catalog calls' answers, and `use URL` writes and reads. */
public class Jdbc {
    public static void main(String[] arguments) throws Exception {
        try (Connection connection = DriverManager.getConnection(arguments[1])) {
            if (arguments[0].equals("metadata")) {
                printMetadata(connection);
            } else {
                writeAndReadEveryType(connection);
                useFileMakerSql(connection);
                batchAndFetch(connection);
            }
        }
    }

    static void printMetadata(Connection connection) throws SQLException {
        DatabaseMetaData meta = connection.getMetaData();
        print("tables", meta.getTables(null, "public", "%", null));
        print("columns", meta.getColumns(null, "public", "%", "%"));
        print("column privileges", meta.getColumnPrivileges(null, "public", "customers", "%"));
        print("table privileges", meta.getTablePrivileges(null, "public", "customers"));
        print("table types", meta.getTableTypes());
        print("types", meta.getTypeInfo());
        print("schemas", meta.getSchemas());
        print("primary keys", meta.getPrimaryKeys(null, "public", "order_lines"));
        print("imported keys", meta.getImportedKeys(null, "public", "order_lines"));
        print("exported keys", meta.getExportedKeys(null, "public", "customers"));
        print("indexes", meta.getIndexInfo(null, "public", "order_lines", false, true));
        print("row identifier", meta.getBestRowIdentifier(null, "public", "customers", 0, false));
        print("functions", meta.getFunctions(null, "public", "%"));
        print("procedures", meta.getProcedures(null, "public", "%"));
        check(meta.getSQLKeywords().contains("limit") && meta.getMaxColumnNameLength() >= 63, true);
        ResultSetMetaData result = connection.prepareStatement("SELECT * FROM customers").getMetaData();
        for (int place = 1; place <= result.getColumnCount(); place++) {
            System.out.println(List.of("result", result.getTableName(place), result.getColumnTypeName(place),
                result.getPrecision(place), result.isNullable(place), result.isAutoIncrement(place)));
        }
    }

    static void print(String title, ResultSet rows) throws SQLException {
        while (rows.next()) {
            StringJoiner line = new StringJoiner("|", title + "|", "");
            for (int place = 1; place <= rows.getMetaData().getColumnCount(); place++) {
                // These are PostgreSQL's estimates.
                if (!List.of("CARDINALITY", "PAGES").contains(rows.getMetaData().getColumnLabel(place).toUpperCase())) {
                    line.add(rows.getString(place));
                }
            }
            System.out.println(line);
        }
    }

    static void writeAndReadEveryType(Connection connection) throws SQLException {
        Object[] values = {
            9007199254740993L, true, (short) -32768, Integer.MAX_VALUE, 1.5f, 0.1,
            new BigDecimal("12345678901234567890123456.7891"), "It's \"é\"\t日本 🙂\\\n", "Søn", "ab  ",
            LocalDate.of(2004, 2, 29), LocalTime.of(14, 35, 10), LocalDateTime.parse("1999-12-31T23:59:59.123"),
            OffsetDateTime.parse("2024-06-01T12:00Z"), new org.postgresql.util.PGInterval(0, 0, 3, 0, 0, 4.000005),
            new byte[] {0, -1, '\'', '\\'},
        };
        PreparedStatement insert = connection.prepareStatement("INSERT INTO every_type VALUES (?" + ", ?".repeat(15) + ")");
        for (int place = 0; place < values.length; place++) {
            insert.setObject(place + 1, values[place]);
        }
        check(insert.executeUpdate(), 1);
        PreparedStatement select = connection.prepareStatement("SELECT * FROM every_type WHERE day = ?");
        // From its fifth use on, a statement is named and its results are binary.
        for (int use = 0; use < 8; use++) {
            select.setDate(1, java.sql.Date.valueOf("2004-02-29"));
            ResultSet row = first(select.executeQuery());
            for (int place = 0; place < values.length - 1; place++) {
                check(row.getObject(place + 1, values[place].getClass()), values[place]);
            }
            check(row.getBytes("bytes"), values[15]);
        }
    }

    static void useFileMakerSql(Connection connection) throws SQLException {
        byte[] picture = {(byte) 0xff, (byte) 0xd8, 0, 1};
        PreparedStatement update = connection.prepareStatement("UPDATE Sales_Data SET Logo = PutAs(?, 'JPEG') WHERE Amount < ?");
        update.setBinaryStream(1, new java.io.ByteArrayInputStream(picture));
        update.setDouble(2, 0.15);
        check(update.executeUpdate(), 1);
        ResultSet row = first(connection.createStatement().executeQuery(
            "SELECT GetAs(Logo, 'JPEG'), {fn ucase('é')}, {fn month(\"Date Sold\")}, {fn dayname({d '2004-01-30'})}, 7 / 2,"
            + " {fn timestampadd(SQL_TSI_DAY, 1, {ts '2004-01-30 01:02:03'})}, {fn locate('b', 'abc')}, {t '01:02:03'}"
            + " FROM {oj Sales_Data LEFT OUTER JOIN customers ON id = Invoice_ID} WHERE '5%' LIKE '5!%' {escape '!'}"
            + " AND \"Date Sold\" = {d '2004-01-30'}"));
        check(row.getBytes(1), picture);
        check(List.of(row.getString(2), row.getInt(3), row.getString(4).trim(), row.getDouble(5), row.getString(6),
            row.getInt(7), row.getString(8)), List.of("É", 1, "Friday", 3.5, "2004-01-31 01:02:03", 2, "01:02:03"));
        check(first(connection.getMetaData().getColumns(null, null, "Sales_Data", "Date%")).getString(4), "Date Sold");
    }

    static void batchAndFetch(Connection connection) throws SQLException {
        connection.setAutoCommit(false);
        PreparedStatement insert = connection.prepareStatement("INSERT INTO Sales_Data (Invoice_ID, Amount) VALUES (?, ?)");
        for (int id = 3; id <= 300; id++) {
            insert.setInt(1, id);
            insert.setBigDecimal(2, BigDecimal.valueOf(id, 2));
            insert.addBatch();
        }
        check(Arrays.stream(insert.executeBatch()).sum(), 298);
        Savepoint filled = connection.setSavepoint();
        connection.createStatement().execute("DELETE FROM Sales_Data");
        connection.rollback(filled);
        Statement reader = connection.createStatement();
        reader.setFetchSize(7);
        long total = 0;
        for (ResultSet rows = reader.executeQuery("SELECT Invoice_ID FROM Sales_Data"); rows.next();) {
            total += rows.getLong(1);
        }
        check(total, 300L * 301 / 2);
        Statement editor = connection.createStatement(ResultSet.TYPE_FORWARD_ONLY, ResultSet.CONCUR_UPDATABLE);
        ResultSet row = first(editor.executeQuery("SELECT id, name FROM customers WHERE id = 2 FOR UPDATE"));
        row.updateString("name", "Bo");
        row.updateRow();
        connection.commit();
    }

    static ResultSet first(ResultSet rows) throws SQLException {
        check(rows.next(), true);
        return rows;
    }

    static void check(Object found, Object expected) {
        if (!Objects.deepEquals(found, expected)) {
            throw new AssertionError(found + " is not " + expected);
        }
    }
}
