// Usage: node node_postgres.js URL SCENARIO
const assert = require("node:assert/strict");
const { Client } = require("pg");

const samples = {
  boolean: true,
  integer: -2147483648,
  bigint: "9223372036854775807",
  "double precision": 1.25e-100,
  numeric: "12345678901234567890.1200",
  text: "zoë's \\ 🐘",
  bytea: Buffer.from([0, 255, 92]),
  timestamptz: new Date("2024-02-29T01:02:03.004Z"),
  uuid: "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11",
  jsonb: { sizes: [1, 2.5, null], ok: true },
  "integer[]": [1, null, 3],
  "text[]": ["a b", 'quote"', ""],
};

async function ids(client) {
  const { rows } = await client.query("SELECT id FROM item ORDER BY id");
  return rows.map((row) => row.id);
}

const scenarios = {
  async types(client) {
    for (const [number, [type, value]] of Object.entries(samples).entries()) {
      await client.query(`CREATE TABLE t${number} (v ${type})`);
      await client.query(`INSERT INTO t${number} VALUES ($1)`, [value]);
      const { rows } = await client.query(`SELECT v FROM t${number} WHERE v = $1`, [value]);
      assert.deepEqual(rows, [{ v: value }]);
    }
  },

  async batch(client) {
    const numbers = [...Array(50).keys()];
    for (const id of numbers) {
      await client.query({ name: "add", text: "INSERT INTO item VALUES ($1)", values: [id] });
    }
    assert.deepEqual(await ids(client), numbers);
    const results = await client.query("DELETE FROM item WHERE id > 1; SELECT id FROM item");
    assert.deepEqual(results.map((result) => result.rowCount), [48, 2]);
  },

  async recovery(client) {
    const insert = (id) => client.query("INSERT INTO item VALUES ($1)", [id]);
    await client.query("BEGIN");
    await insert(1);
    await client.query("SAVEPOINT attempt");
    await assert.rejects(insert(1), { code: "23505", constraint: "item_pkey" });
    await assert.rejects(insert(3), { code: "25P02" });
    await client.query("ROLLBACK TO attempt");
    await insert(2);
    await client.query("COMMIT");
    assert.deepEqual(await ids(client), [1, 2]);
  },
};

async function main(url, scenario) {
  const client = new Client(url);
  await client.connect();
  await client.query("CREATE TABLE item (id integer PRIMARY KEY)");
  await scenarios[scenario](client);
  await client.end();
  console.log("ok");
}

main(...process.argv.slice(2));
