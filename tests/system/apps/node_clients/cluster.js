// ioredis's Cluster, driven a line at a time: node cluster.js HOST PORT
// A line is a JSON list of commands, to run at once, or "refresh". Each gets a line of JSON back.
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { Cluster } from "ioredis";

const [host, port] = process.argv.slice(2);
const cluster = new Cluster([{ host, port: Number(port) }]);
const refresh = promisify(cluster.refreshSlotsCache).bind(cluster);

for await (const line of createInterface({ input: process.stdin })) {
  const order = JSON.parse(line);
  const answer =
    order === "refresh"
      ? refresh().then(() => cluster.nodes("master").length)
      : Promise.all(order.map((words) => cluster.call(...words)));
  console.log(JSON.stringify(await answer));
}
cluster.disconnect();
