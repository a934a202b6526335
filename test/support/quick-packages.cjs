// Loads a package's bundle where its main file is asked for. See bundle-packages.js.
const loadFile = require.extensions['.js'];

module.exports = (bundles) => {
  require.extensions['.js'] = (module, path) => {
    if (!bundles[path]) return loadFile(module, path);
    module.exports = require('../../dist/bundles/code-cache.cjs').load(bundles[path]);
  };
};
