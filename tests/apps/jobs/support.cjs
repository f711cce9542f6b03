// What the Node jobs share. Each is run as: node JOB.cjs HOST PORT
const [host, port] = process.argv.slice(2);

exports.url = `redis://${host}:${port}`;
exports.range = (count) => [...Array(count).keys()];

// A wrong result rejects, which fails the process.
exports.run = async (job) => {
  await job();
  console.log("done");
};
