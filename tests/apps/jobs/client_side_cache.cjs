// node-redis's client-side cache: reads are hits until a write through another node ends that.
const assert = require("node:assert/strict");
const { on } = require("node:events");
const { BasicClientSideCache, createClient } = require("redis");
const { range, run, url } = require("./support.cjs");

const { NEIGHBOUR_URL, TRACKING_MODE } = process.env;
const keys = range(30).map((i) => `page:${i}`);

run(async () => {
  const cache = new BasicClientSideCache({ trackingMode: TRACKING_MODE });
  const reader = await createClient({ url, RESP: 3, clientSideCache: cache }).connect();
  const writer = await createClient({ url: NEIGHBOUR_URL }).connect();
  const caching = TRACKING_MODE === "optin" ? reader.withCommandOptions({ cache: true }) : reader;
  const invalidations = on(cache, "invalidate");
  const values = new Map(keys.map((key) => [key, "first"]));

  async function expectReads(misses) {
    const before = cache.stats();
    assert.deepEqual(await Promise.all(keys.map((key) => caching.get(key))), [...values.values()]);
    const { hitCount, missCount } = cache.stats().minus(before);
    assert.deepEqual([hitCount, missCount], [keys.length - misses, misses]);
  }

  // A null stands for every key.
  async function expectInvalidations(wanted) {
    const heard = [];
    while (heard.length < wanted.length) {
      const [key] = (await invalidations.next()).value;
      heard.push(key && key.toString());
    }
    assert.deepEqual(heard.sort(), [...wanted].sort());
  }

  await writer.mSet([...values]);
  await expectReads(keys.length);
  await expectReads(0);

  const changes = [
    ["second", (key) => writer.set(key, "second")],
    ["second!", (key) => writer.multi().append(key, "!").incr("edits").exec()],
    [null, (key) => writer.del(key)],
    ["back", (key) => writer.eval("redis.call('set', KEYS[1], 'back')", { keys: [key] })],
  ];
  const changed = keys.slice(0, 12);
  for (const [value, change] of changes) {
    await Promise.all(changed.map(change));
    for (const key of changed) values.set(key, value);
    await expectInvalidations(changed);
    await expectReads(changed.length);
    await expectReads(0);
  }

  // The server is told not to track this read, so the next invalidation is of the other key.
  if (TRACKING_MODE !== "plain") {
    assert.equal(await reader.withCommandOptions({ cache: false }).get("{page:0}:draft"), null);
    await writer.set("{page:0}:draft", "unseen");
    await writer.del("page:0");
    await expectInvalidations(["page:0"]);
  }

  await writer.flushAll();
  await expectInvalidations([null]);
  assert.equal(cache.size(), 0);
  assert.equal(await caching.get("page:20"), null);
  await Promise.all([reader.close(), writer.close()]);
});
