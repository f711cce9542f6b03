// Prints a key's value, having logged in: node memjs_login.js HOST:PORT PASSWORD KEY
import memjs from "memjs";

const [address, password, key] = process.argv.slice(2);
const client = memjs.Client.create(address, { username: "me", password, timeout: 60, conntimeout: 60 });
console.log((await client.get(key)).value.toString());
client.close();
