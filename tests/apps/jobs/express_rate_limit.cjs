// express-rate-limit with rate-limit-redis: two web servers together admit exactly the limit.
const assert = require("node:assert/strict");
const { once } = require("node:events");
const { get } = require("node:http");
const express = require("express");
const { rateLimit } = require("express-rate-limit");
const { Redis } = require("ioredis");
const { RedisStore } = require("rate-limit-redis");
const { range, run, url } = require("./support.cjs");

async function startSite() {
  const client = new Redis(url);
  const store = new RedisStore({ sendCommand: (...words) => client.call(...words) });
  const limiter = rateLimit({ store, limit: 10 });
  const server = express().use(limiter, (_, response) => response.end()).listen(0, "127.0.0.1");
  await once(server, "listening");
  return { client, limiter, server };
}

async function visit({ server }) {
  const request = get({ host: "127.0.0.1", port: server.address().port, agent: false });
  const [response] = await once(request, "response");
  return response.resume().statusCode;
}

run(async () => {
  const sites = await Promise.all([startSite(), startSite()]);
  const statuses = await Promise.all(range(24).map((i) => visit(sites[i % 2])));
  assert.deepEqual(statuses.sort(), range(24).map((i) => (i < 10 ? 200 : 429)));
  assert.equal((await sites[0].limiter.getKey("127.0.0.1")).totalHits, 24);
  await sites[0].limiter.resetKey("127.0.0.1");
  assert.equal(await visit(sites[1]), 200);
  for (const { client, server } of sites) {
    server.close();
    await client.quit();
  }
});
