// redis-semaphore: each kind admits exactly its limit, however many ask at once.
const assert = require("node:assert/strict");
const { Redis } = require("ioredis");
const { MultiSemaphore, Mutex, Semaphore } = require("redis-semaphore");
const { range, run, url } = require("./support.cjs");

// With the default, one that is refused keeps trying for ten seconds.
const once = { acquireAttemptsLimit: 1 };

run(async () => {
  const clients = range(8).map(() => new Redis(url));
  const kinds = [
    [1, (client) => new Mutex(client, "mutex", once)],
    [3, (client) => new Semaphore(client, "pool", 3, once)],
    [2, (client) => new MultiSemaphore(client, "weighted", 5, 2, once)],
  ];
  for (const [limit, make] of kinds) {
    const locks = clients.map(make);
    const admitted = await Promise.all(locks.map((lock) => lock.tryAcquire()));
    const holders = locks.filter((_, i) => admitted[i]);
    const [next, last] = locks.filter((_, i) => !admitted[i]);
    assert.equal(holders.length, limit);
    await holders.pop().release();
    assert.deepEqual([await next.tryAcquire(), await last.tryAcquire()], [true, false]);
    await Promise.all([next, ...holders].map((lock) => lock.release()));
    assert.deepEqual(await clients[0].keys("*"), []);
  }
  await Promise.all(clients.map((client) => client.quit()));
});
