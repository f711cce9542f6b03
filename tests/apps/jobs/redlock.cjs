// redlock: a lock on two resources excludes any other that shares one of them.
const assert = require("node:assert/strict");
const { Redis } = require("ioredis");
const Redlock = require("redlock");
const { range, run, url } = require("./support.cjs");

const TTL = 100_000;

run(async () => {
  const clients = range(2).map(() => new Redis(url));
  // With the default, one that is refused keeps trying for two seconds.
  const [a, b] = clients.map((client) => new Redlock([client], { retryCount: 0 }));
  const errors = [];
  for (const each of [a, b]) each.on("clientError", (error) => errors.push(error));

  for (const i of range(12)) {
    const [from, to, spare] = ["from", "to", "spare"].map((name) => `${name}:${i}`);
    const held = await a.lock([from, to], TTL);
    assert.deepEqual(await clients[1].mget(from, to), [held.value, held.value]);
    await assert.rejects(b.lock([spare, to], TTL), Redlock.LockError);
    await held.extend(10 * TTL);
    for (const key of [from, to]) assert.ok((await clients[1].pttl(key)) > TTL);
    await held.unlock();
    await (await b.lock([spare, to], TTL)).unlock();

    const race = await Promise.allSettled([a.lock([from, to], TTL), b.lock([to, from], TTL)]);
    const winners = race.filter((each) => each.status === "fulfilled");
    assert.equal(winners.length, 1);
    await winners[0].value.unlock();
  }
  assert.deepEqual(await clients[0].keys("*"), []);
  assert.deepEqual(errors, []);
  await Promise.all(clients.map((client) => client.quit()));
});
