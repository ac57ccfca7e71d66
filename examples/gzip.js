// Compresses a file of any size on every core, in flat memory: node examples/gzip.js file [file.gz]
import { open, rm, stat, writeFile } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { gzipSync } from 'node:zlib';
import { ThreadPoolExecutor } from 'treadle';

const [from, to = `${from}.gz`] = process.argv.slice(2);
if (!from) {
  console.error('Usage: node examples/gzip.js file [file.gz]');
  process.exit(2);
}

const pool = new ThreadPoolExecutor();
let output;
try {
  const blocks = (await open(from)).createReadStream({ highWaterMark: 2 ** 20 });
  output = (await open(to, 'wx')).createWriteStream();
  // Blocks that are compressed one by one and joined are a gzip file too, if there is at least one.
  await pipeline(pool.map(gzipSync, blocks), output);
  if (blocks.bytesRead === 0) await writeFile(to, gzipSync(''));
  console.log(`${to}: ${blocks.bytesRead} bytes became ${(await stat(to)).size}`);
} catch (error) {
  console.error(`Cannot compress ${from}: ${error.message}`);
  if (output) await rm(to);
  process.exitCode = 1;
}
