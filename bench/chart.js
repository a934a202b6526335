const COLOURS = ['#1a63c4', '#b8bec7', '#d9822b', '#3d9970'];
const [WIDTH, LEFT, RIGHT, TOP, BAR, GAP] = [760, 270, 50, 56, 14, 12];

const escapeXml = (text) => text.replace(/[<>&"]/g, (char) => `&#${char.charCodeAt(0)};`);
const label = (x, y, text, more = '') => `<text x="${x}" y="${y}" ${more}>${escapeXml(text)}</text>`;

/** Horizontal bars as SVG. `rows` maps each case to a map of each daemon's time over the floor. */
export function chart(rows) {
  const names = [...new Set([...rows.values()].flatMap((row) => [...row.keys()]))];
  const scale = (WIDTH - LEFT - RIGHT) / Math.max(...[...rows.values()].flatMap((row) => [...row.values()]));
  const colour = (name) => COLOURS[names.indexOf(name) % COLOURS.length];
  const shapes = names.flatMap((name, index) => [
    `<rect x="${LEFT + index * 150}" y="32" width="12" height="12" fill="${colour(name)}"/>`,
    label(LEFT + index * 150 + 17, 42, name),
  ]);
  let y = TOP;
  for (const [title, row] of rows) {
    shapes.push(label(LEFT - 8, y + (row.size * BAR) / 2 + 4, title, 'text-anchor="end"'));
    for (const [name, value] of row) {
      const width = Math.round(value * scale);
      shapes.push(`<rect x="${LEFT}" y="${y}" width="${width}" height="${BAR - 1}" fill="${colour(name)}"/>`);
      shapes.push(label(LEFT + width + 4, y + BAR - 3, value.toFixed(2)));
      y += BAR;
    }
    y += GAP;
  }
  const floor = Math.round(LEFT + scale);
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + 14}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="white"/>
${label(LEFT, 20, 'Burst time over the physical floor (lower is better)', 'font-size="14" font-weight="bold"')}
${shapes.join('\n')}
<path d="M${floor} ${TOP - 4}V${y - 4}" stroke="black" stroke-dasharray="3"/>
${label(floor, y + 8, 'floor', 'text-anchor="middle"')}
</svg>
`;
}
