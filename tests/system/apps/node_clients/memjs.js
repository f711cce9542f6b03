// memjs's ordinary work, writing through one node and reading through another:
// node memjs.js HOST PORT PORT
import assert from "node:assert/strict";
import memjs from "memjs";

const [host, ...ports] = process.argv.slice(2);
// The default timeouts, of half a second, are too short for a busy test machine.
const options = { timeout: 60, conntimeout: 60 };
const [writer, reader] = ports.map((port) => memjs.Client.create(`${host}:${port}`, options));
const read = async (key) => (await reader.get(key)).value?.toString();

assert.equal(await writer.set("name", "ab", { expires: 100 }), true);
assert.equal(await writer.add("name", "x", {}), false);
assert.equal(await writer.replace("missing", "x", {}), false);
assert.equal(await writer.append("name", "c"), true);
assert.equal(await writer.touch("name", 200), true);
assert.equal(await read("name"), "abc");
assert.equal((await writer.increment("count", 5, { initial: 10 })).value, 10);
assert.equal((await reader.increment("count", 5, {})).value, 15);
assert.equal((await writer.decrement("count", 99, {})).value, 0);
assert.equal(await writer.delete("name"), true);
assert.equal(await read("name"), undefined);

const keys = Array.from({ length: 200 }, (_, i) => `key:${i}`);
await Promise.all(keys.map((key) => writer.set(key, key, {})));
assert.deepEqual(await Promise.all(keys.map(read)), keys);
await writer.flush();
assert.equal(await read("key:1"), undefined);

writer.close();
reader.close();
console.log("done");
