// Draws the README's chart from the tables in docs/performance.md.
import { readFileSync, writeFileSync } from 'node:fs';

const [LEFT, WIDTH, ROW] = [250, 330, 24];
const page = readFileSync('docs/performance.md', 'utf8');

function barsOf(orm: string): { name: string; time: number; stale: number }[] {
  const table = page.split(`### ${orm} hits\n\n`)[1]!.split('\n\n')[0]!;
  const rows = table
    .split('\n')
    .slice(2)
    .map((line) => line.split('|').map((cell) => cell.replace(/[*`]/g, '').trim()));
  return rows
    .filter(([, name]) => !name!.startsWith('Reference'))
    .map((cells) => ({ name: cells[1]!, time: Number(cells[2]!.replace(',', '')), stale: Number(cells[6]) }));
}

const groups = ['Prisma', 'MikroORM'].map((orm) => ({ orm, bars: barsOf(orm) }));
const longest = Math.max(...groups.flatMap(({ bars }) => bars.map(({ time }) => time)));
const parts: string[] = [];
let y = 8;
for (const { orm, bars } of groups) {
  parts.push(`<text x="10" y="${(y += ROW)}" font-weight="bold">${orm}: one read by id, in µs</text>`);
  for (const { name, time, stale } of bars) {
    const width = Math.max(1, Math.round((WIDTH * time) / longest));
    const color = name.startsWith('second-level-cache') ? '#1a66c2' : '#9aa4b1';
    parts.push(
      `<text x="${LEFT - 8}" y="${(y += ROW)}" text-anchor="end">${name}</text>`,
      `<rect x="${LEFT}" y="${y - 13}" width="${width}" height="16" fill="${color}"/>`,
      `<text x="${LEFT + width + 6}" y="${y}">${time}${stale > 0 ? ', stale after a write' : ''}</text>`,
    );
  }
  y += 12;
}
writeFileSync(
  'docs/images/hits.svg',
  `<svg xmlns="http://www.w3.org/2000/svg" width="640" height="${y + 4}" font-family="sans-serif" font-size="13" fill="#1c2430">
<rect width="100%" height="100%" fill="#fff"/>
${parts.join('\n')}
</svg>
`,
);
