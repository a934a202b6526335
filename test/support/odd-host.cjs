// Preloaded, it makes Node behave as on the kind of host that ODD_HOST names.
const crypto = require('node:crypto');

if (process.env.ODD_HOST === 'fips') {
  for (const name of ['createHash', 'hash']) {
    const usual = crypto[name];
    crypto[name] = (kind, ...rest) => usual(/md5/i.test(kind) ? 'forbidden' : kind, ...rest);
  }
}

// gVisor fills in only the state, the round trip and the congestion window.
const FILLED_IN = [0, 8, 68, 72, 76, 80];
if (process.env.ODD_HOST === 'gvisor') {
  const { dlopen } = process;
  process.dlopen = (module, ...rest) => {
    dlopen(module, ...rest);
    const read = module.exports.readTcpInfo;
    module.exports.readTcpInfo = (fd, buffer) => {
      const [size, words] = [read(fd, buffer), new Uint32Array(buffer)];
      words.set(words.map((word, at) => (FILLED_IN.includes(4 * at) ? word : 0)));
      return size;
    };
  };
}
