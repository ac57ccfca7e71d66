// Reports on a web server's access log, in the common or combined format: node examples/log-report.js access.log
import { fileLines, ThreadPoolExecutor } from 'treadle';

const ENTRY = /^\S+ \S+ .*?\[[^\]]+\] "(?:[A-Z]+ ([^ ?"]+))?(?:[^"\\]|\\.)*" (\d{3}) (\d+|-)/;
const MOST_SHOWN = 5;

const create = () => ({ requests: 0, bytes: 0, unread: 0, statuses: new Map(), paths: new Map() });
const count = (counts, key, n) => counts.set(key, (counts.get(key) ?? 0) + n);

function add(report, line) {
  const [, path = '(no path)', status, bytes] = ENTRY.exec(line) ?? [];
  if (status) {
    report.requests++;
    report.bytes += Number(bytes) || 0;
    count(report.statuses, status, 1);
    count(report.paths, path, 1);
  } else if (line.trim()) report.unread++;
  return report;
}

function combine(report, more) {
  for (const total of ['requests', 'bytes', 'unread']) report[total] += more[total];
  for (const counts of ['statuses', 'paths']) for (const [key, n] of more[counts]) count(report[counts], key, n);
  return report;
}

function printMost(title, counts) {
  const most = [...counts].sort(([, a], [, b]) => b - a).slice(0, MOST_SHOWN);
  console.log(`${title}:\n${most.map(([key, n]) => `${String(n).padStart(10)}  ${key}`).join('\n')}`);
}

const show = (line) => process.stderr.isTTY && process.stderr.write(`\r\x1b[K${line}`);
const onProgress = ({ completed }) => show(`${completed.toLocaleString('en')} lines`);

try {
  if (!process.argv[2]) throw new Error('Usage: node examples/log-report.js access.log');
  const pool = new ThreadPoolExecutor();
  const report = await pool.fold(fileLines(process.argv[2]), { create, add, combine, onProgress });
  show('');
  if (report.requests === 0) throw new Error(`No line of ${process.argv[2]} is in the common or combined log format`);
  console.log(`${report.requests} requests, ${report.bytes} bytes sent, ${report.unread} lines in another format`);
  printMost('Statuses', report.statuses);
  printMost('Paths', report.paths);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
