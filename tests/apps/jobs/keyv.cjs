// Keyv: clients share items, and clearing one namespace spares another.
const assert = require("node:assert/strict");
const { createKeyv } = require("@keyv/redis");
const { range, run, url } = require("./support.cjs");

run(async () => {
  const caches = ["app", "app", "other"].map((namespace) => createKeyv(url, { namespace }));
  const [a, b, other] = caches;
  const errors = [];
  for (const cache of caches) cache.on("error", (error) => errors.push(error));

  const entries = range(40).map((i) => ({ key: `page${i}`, value: { number: i }, ttl: 100_000 }));
  const keys = entries.map((entry) => entry.key);
  await a.setMany(entries);
  assert.deepEqual(await b.getMany(keys), entries.map((entry) => entry.value));
  assert.deepEqual([await a.delete("page0"), await b.delete("page0")], [true, false]);
  await a.deleteMany(["page1", "page2"]);
  assert.deepEqual(await b.hasMany(keys), range(40).map((i) => i > 2));

  await other.set("page7", "kept");
  await a.clear();
  assert.deepEqual(await b.hasMany(keys), keys.map(() => false));
  assert.equal(await other.get("page7"), "kept");
  assert.deepEqual(errors, []);
  await Promise.all(caches.map((cache) => cache.disconnect()));
});
