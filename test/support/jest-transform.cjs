// Compiles one file at a time with the compiler that builds the library, and checks no types.
const { createHash } = require('node:crypto');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');

const CONFIG = join(__dirname, '../tsconfig.json');
const TOOLS = [
  __filename,
  CONFIG,
  join(__dirname, '../../tsconfig.json'),
  require.resolve('typescript/package.json'),
].map((file) => readFileSync(file, 'utf8'));

let compilerOptions;

module.exports = {
  getCacheKey: (source, fileName, { instrument }) =>
    createHash('sha1')
      .update(JSON.stringify([TOOLS, fileName, instrument, source]))
      .digest('hex'),

  process(source, fileName) {
    // Loading it takes a second, which a run with a warm cache need not spend.
    const ts = require('typescript');
    compilerOptions ??= ts.getParsedCommandLineOfConfigFile(
      CONFIG,
      { inlineSourceMap: true },
      ts.sys,
    ).options;
    return { code: ts.transpileModule(source, { fileName, compilerOptions }).outputText };
  },
};
