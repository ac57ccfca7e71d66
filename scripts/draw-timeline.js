// Draws a trace for the docs: node examples/timeline.js trace.json && node scripts/draw-timeline.js trace.json
import { readFileSync, writeFileSync } from 'node:fs';

const COLOURS = { thread: '#d0d7de', task: '#54aeff', wait: '#ffb77c' };
const [LEFT, WIDTH, LANE] = [110, 780, 20];

const { traceEvents } = JSON.parse(readFileSync(process.argv[2], 'utf8'));
const slices = traceEvents.filter(({ ph }) => ph === 'X');
const end = Math.max(...slices.map(({ ts, dur }) => ts + dur));
const x = (time) => Math.round(LEFT + (time / end) * WIDTH);
const text = (at, y, words) =>
  `<text x="${at}" y="${y}">${words.replace(/[<&]/g, (c) => `&#${c.charCodeAt(0)};`)}</text>`;

const shapes = [];
for (let time = 0; time < end * 0.95; time += 50_000) shapes.push(text(x(time), 14, `${time / 1000} ms`));
let top = 24;
for (const { tid, args } of traceEvents.filter(({ ph }) => ph === 'M')) {
  const track = slices.filter((slice) => slice.tid === tid);
  const depths = track.map(({ ts }) => track.filter((outer) => outer.ts < ts && ts < outer.ts + outer.dur).length);
  shapes.push(text(6, top + 14, args.name));
  track.forEach(({ ts, dur, cat, name }, i) => {
    const [y, width] = [top + depths[i] * LANE, Math.max(1, x(ts + dur) - x(ts) - 1)];
    shapes.push(`<rect x="${x(ts)}" y="${y}" width="${width}" height="${LANE - 2}" fill="${COLOURS[cat]}"/>`);
    if (width > name.length * 6 + 4) shapes.push(text(x(ts) + 3, y + 13, name));
  });
  top += (Math.max(0, ...depths) + 1) * LANE + 10;
}
const head = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 900 ${top}" font-family="sans-serif" font-size="11">`;
const page = [head, '<rect width="100%" height="100%" fill="#fff"/>', ...shapes, '</svg>\n'];
writeFileSync(new URL('../docs/timeline.svg', import.meta.url), page.join('\n'));
