// Each client's ordinary job, with default options: node jobs.js JOB HOST PORT PORT PORT
// What is written through one node is read through another. A wrong result fails the process.
import assert from "node:assert/strict";
import { promisify } from "node:util";

const [job, host, ...ports] = process.argv.slice(2);
const places = ports.map((port) => ({ host, port: Number(port) }));
const range = (count) => [...Array(count).keys()];

async function ioredisClients() {
  const { Redis } = await import("ioredis");
  return places.map((place) => new Redis(place));
}

async function nodeRedisClients() {
  const { createClient } = await import("redis");
  return Promise.all(places.map((socket) => createClient({ socket }).connect()));
}

async function ioredis() {
  const [a, b, c] = await ioredisClients();
  const bytes = Buffer.from([0, 255, 13, 10]);
  assert.equal(await a.set("bytes", bytes, "EX", 100), "OK");
  assert.deepEqual(await b.getBuffer("bytes"), bytes);
  assert.equal(await b.get("absent"), null);
  assert.match(await b.client("INFO"), /resp=3/);

  await a.hset("user", { name: "ada", visits: 1 });
  assert.deepEqual(await c.hgetall("user"), { name: "ada", visits: "1" });

  const keys = range(200).map((i) => `key:${i}`);
  await b.pipeline(keys.map((key) => ["set", key, key])).exec();
  assert.deepEqual(await c.mget(keys), keys);
  const scanned = new Set();
  for await (const page of a.scanStream({ match: "key:*" })) page.forEach((k) => scanned.add(k));
  assert.deepEqual(scanned, new Set(keys));

  const replies = await c.multi().incr("x").incrby("y", 5).exec();
  assert.deepEqual(replies, [[null, 1], [null, 5]]);
  a.defineCommand("add", { numberOfKeys: 1, lua: "return redis.call('incrby', KEYS[1], ARGV[1])" });
  assert.deepEqual([await a.add("y", 2), await a.add("y", 2)], [7, 9]);
  await Promise.all([a, b, c].map((client) => client.quit()));
}

async function nodeRedis() {
  const [a, b, c] = await nodeRedisClients();
  assert.equal(await a.set("lock", "mine", { condition: "NX" }), "OK");
  assert.equal(await b.set("lock", "theirs", { condition: "NX" }), null);
  assert.equal((await b.clientInfo()).resp, 3);

  await a.hSet("user", { name: "ada", visits: 1 });
  assert.deepEqual({ ...(await c.hGetAll("user")) }, { name: "ada", visits: "1" });

  const keys = range(200).map((i) => `key:${i}`);
  await Promise.all(keys.map((key) => b.set(key, key)));
  assert.deepEqual(await c.mGet(keys), keys);
  const scanned = new Set();
  for await (const page of a.scanIterator({ MATCH: "key:*" })) page.forEach((k) => scanned.add(k));
  assert.deepEqual(scanned, new Set(keys));

  assert.deepEqual(await c.multi().incr("x").incrBy("y", 5).exec(), [1, 5]);
  await a.watch("x");
  await b.incr("x");
  await assert.rejects(a.multi().incr("x").exec(), /watched keys/);
  await Promise.all([a, b, c].map((client) => client.close()));
}

async function connectRedis() {
  const { RedisStore } = await import("connect-redis");
  const clients = await nodeRedisClients();
  const stores = clients.map((client) => new RedisStore({ client, ttl: 100 }));
  const call = (node, method, ...words) => promisify(stores[node][method]).apply(stores[node], words);

  for (const i of range(30)) await call(i % 3, "set", `id${i}`, { cookie: {}, user: i });
  assert.equal((await call(0, "get", "id7")).user, 7);
  await call(2, "touch", "id7", { cookie: { expires: new Date(Date.now() + 5e6) } });
  assert.ok((await clients[0].ttl("sess:id7")) > 100);
  assert.deepEqual(new Set((await call(1, "all")).map((each) => each.user)), new Set(range(30)));
  await call(1, "destroy", "id7");
  assert.equal(await call(2, "length"), 29);
  await call(0, "clear");
  assert.deepEqual(await call(1, "ids"), []);
  await Promise.all(clients.map((client) => client.close()));
}

async function rateLimiter() {
  const { RateLimiterRedis, RateLimiterRes } = await import("rate-limiter-flexible");
  const [a, b] = await Promise.all([ioredisClients(), nodeRedisClients()]);
  const terms = { points: 25, duration: 1000 };
  const limiters = [
    ...a.map((storeClient) => new RateLimiterRedis({ storeClient, ...terms })),
    ...b.map((storeClient) => new RateLimiterRedis({ storeClient, useRedisPackage: true, ...terms })),
  ];
  const outcomes = await Promise.allSettled(range(60).map((i) => limiters[i % 6].consume("visitor")));
  const refused = outcomes.filter((each) => each.status === "rejected").map((each) => each.reason);
  assert.deepEqual(refused.filter((reason) => !(reason instanceof RateLimiterRes)), []);
  assert.equal(refused.length, 35);
  assert.equal((await limiters[1].get("visitor")).consumedPoints, 60);
  await limiters[2].delete("visitor");
  assert.equal((await limiters[3].consume("visitor")).remainingPoints, 24);
  await Promise.all([...a.map((client) => client.quit()), ...b.map((client) => client.close())]);
}

const jobs = {
  ioredis,
  "node-redis": nodeRedis,
  "connect-redis": connectRedis,
  "rate-limiter-flexible": rateLimiter,
};
await jobs[job]();
console.log("done");
