// node-postgres: writes and reads the database at the URL that it is given.
const assert = require("node:assert");
const { Client } = require("pg");

async function main() {
  const client = new Client({ connectionString: process.argv[2] });
  await client.connect();
  const values = [
    "9007199254740993", true, -32768, 2147483647, 1.5, 0.1, "12345678901234567890123456.7891", 'It\'s "é"\t日本 🙂\\\n',
    "Søn", "ab  ", new Date(2004, 1, 29), "14:35:10", new Date(1999, 11, 31, 23, 59, 59, 123),
    new Date("2024-06-01T12:00Z"), "3 days 4.000005 seconds", Buffer.from([0, 255, 39, 92]),
  ];
  await client.query(`INSERT INTO every_type VALUES (${values.map((_, place) => `$${place + 1}`)})`, values);
  const [row] = (await client.query({ name: "all", text: "SELECT * FROM every_type", rowMode: "array" })).rows;
  assert.deepStrictEqual({ ...row.splice(14, 1)[0] }, { days: 3, seconds: 4, milliseconds: 0.005 });
  assert.deepStrictEqual(row, values.filter((_, place) => place !== 14));

  const picture = Buffer.from([255, 216, 0, 1]);
  await client.query("UPDATE Sales_Data SET Logo = $1 AS 'a.jpg' WHERE Invoice_ID = ANY($2)", [picture, [1, 9]]);
  const sales = await client.query('SELECT Logo, Amount * 3 AS triple FROM Sales_Data WHERE "Date Sold" = {01/30/2004}');
  assert.deepStrictEqual(sales.rows, [{ Logo: picture, triple: 0.3 }]);
  const tables = await client.query("SELECT tablename FROM pg_tables WHERE tablename LIKE $1", ["Sales%"]);
  assert.deepStrictEqual(tables.rows, [{ tablename: "Sales_Data" }]);
  await assert.rejects(client.query("INSERT INTO customers (id, name) VALUES (1, 'x')"), { code: "23505" });
  await client.end();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
