// Turns measurements into the tables and the chart of the docs.
const round = (n) => String(Number(n.toPrecision(n >= 10 ? 3 : 2)));

function duration(microseconds) {
  if (microseconds < 1) return `${round(microseconds * 1000)} ns`;
  return microseconds < 1000 ? `${round(microseconds)} µs` : `${round(microseconds / 1000)} ms`;
}

export const withSpread = ([low, median, high]) => `${duration(median)} ±${Math.round((50 * (high - low)) / median)}%`;
export const ratioText = (ratio) => `${ratio < 10 ? ratio.toFixed(2) : round(ratio)}x`;

/** A peer's configurations share the first word of their names. */
function summarize({ beside, sides }) {
  const others = Object.entries(sides)
    .filter(([name]) => name !== 'treadle')
    .sort(([, a], [, b]) => a[1] - b[1]);
  const [, times] = others.find(([name]) => name.startsWith(beside));
  const [fastest, fastestTimes] = others[0];
  const ours = sides.treadle[1];
  const hasPeers = others.some(([name]) => !name.startsWith(beside));
  return {
    times,
    ratio: times[1] / ours,
    fastest: hasPeers ? `${ratioText(fastestTimes[1] / ours)} ${fastest.split(' ')[0]}` : '',
  };
}

export const HEADER =
  '| Work | treadle | Beside | Its time | Speed-up | Over the fastest pool |\n|---|---|---|---|---|---|';

export function tableRow(row) {
  const { times, ratio, fastest } = summarize(row);
  const title = row.node === process.versions.node ? row.title : `${row.title} (Node ${row.node})`;
  return `| ${[title, withSpread(row.sides.treadle), row.beside, withSpread(times), ratioText(ratio), fastest].join(' | ')} |`;
}

/** The rows that have metered the main thread. Of piscina's configurations, the one that loads it least counts. */
export function loadTable(rows) {
  const cells = (load) => (load ? `${round(100 * load.busy)}% | ${round(load.cores)}` : ' | ');
  const lineOf = ({ title, loads }) => {
    const peers = Object.keys(loads).filter((name) => name.startsWith('piscina'));
    const [piscina] = peers.map((name) => loads[name]).sort((a, b) => b.cores - a.cores);
    return [title, `| ${title} | ${cells(loads.treadle)} | ${cells(piscina)} |`];
  };
  // Work that stands beside two others has two rows, and one line here.
  const lines = new Map(rows.filter(({ loads }) => loads.treadle).map(lineOf));
  const header =
    '| Work | Main thread busy | Cores it could feed | With piscina: busy | Cores |\n|---|---|---|---|---|';
  return lines.size === 0 ? '' : [header, ...lines.values()].join('\n');
}

export function scaleTable(loads) {
  const cell = ({ size, ms, mb }) => `${size.toLocaleString('en')} | ${Math.round(ms)} ms | ${Math.round(mb)} MB`;
  const lines = loads.map(({ title, runs }) => `| ${title} | ${runs.map(cell).join(' | ')} |`);
  return [
    '| Load | Size | Time | Memory | Ten times the size | Time | Memory |',
    '|---|---|---|---|---|---|---|',
    ...lines,
  ].join('\n');
}

/** Bars on a logarithmic axis, growing from 1x to either side. */
export function chart(rows) {
  const [left, perDecade, step] = [520, 100, 26];
  const x = (ratio) => Math.round(left + Math.log10(ratio) * perDecade);
  const bottom = rows.length * step + 34;
  const text = (at, y, anchor, words, fill = '#1f2328') =>
    `<text x="${at}" y="${y}" text-anchor="${anchor}" fill="${fill}">${words}</text>`;
  const grid = [1, 10, 100, 1000].map(
    (n) => `<path d="M${x(n)} 28V${bottom}" stroke="#d0d7de"/>${text(x(n), bottom + 16, 'middle', `${n}x`, '#59636e')}`,
  );
  const bars = rows.map((row, i) => {
    const { ratio } = summarize(row);
    const y = 34 + i * step;
    const bar = `<rect x="${Math.min(left, x(ratio))}" y="${y}" width="${Math.abs(x(ratio) - left)}" height="18" fill="${ratio < 1 ? '#bc4c00' : '#0969da'}"/>`;
    return (
      text(440, y + 14, 'end', `${row.title.replaceAll('`', '')}, beside ${row.beside}`) +
      bar +
      text(Math.max(left, x(ratio)) + 6, y + 14, 'start', ratioText(ratio))
    );
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 920 ${bottom + 26}" font-family="sans-serif" font-size="13">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(left, 18, 'start', 'Speed-up of treadle (logarithmic)', '#59636e'),
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
