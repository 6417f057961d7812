import { figure } from '../support/stats.mjs';

const WIDTH = 760;
const LEFT = 270;
const RIGHT = 690;
const TOP = 64;
const ROW = 30;
const TICKS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000];

/**
 * Returns an SVG bar chart of how many times better Muster does than Java Eureka in each measure. The axis is
 * logarithmic, and each bar also shows the spread of its samples and its target.
 */
export function chart(advantages) {
  const widest = Math.max(2, ...advantages.flatMap(({ most, target }) => [most, target]));
  const x = (ratio) => (LEFT + ((RIGHT - LEFT) * Math.log(Math.max(ratio, 1))) / Math.log(widest)).toFixed(1);
  const bottom = TOP + ROW * advantages.length;
  const grid = TICKS.filter((tick) => tick <= widest).map(
    (tick) =>
      `<path d="M${x(tick)} ${TOP}V${bottom}" stroke="#d8dee4"/>` +
      `<text x="${x(tick)}" y="${bottom + 18}" text-anchor="middle">${tick}×</text>`,
  );
  const bars = advantages.map(({ label, ratio, least, most, target }, row) => {
    const y = TOP + ROW * row + ROW / 2;
    const end = Math.max(x(most), x(target));
    return (
      `<text x="${LEFT - 10}" y="${y + 4}" text-anchor="end">${label.replace(/ \(.*\)$/, '')}</text>` +
      `<path d="M${LEFT} ${y}H${x(ratio)}" stroke="#6aa5e8" stroke-width="16"/>` +
      `<path d="M${x(least)} ${y}H${x(most)}" stroke="#1f2328"/>` +
      `<path d="M${x(target)} ${y - 11}v22" stroke="#bc4c00" stroke-width="2"/>` +
      `<text x="${end + 8}" y="${y + 4}" font-weight="bold">${figure(ratio)}×</text>`
    );
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${bottom + 32}" font-family="sans-serif" font-size="13" fill="#1f2328" role="img">`,
    '<title>How many times better Muster does than Java Eureka</title>',
    '<rect width="100%" height="100%" fill="#fff"/>',
    '<text x="16" y="26" font-size="16" font-weight="bold">How many times better than Java Eureka</text>',
    '<text x="16" y="46">Logarithmic axis. The thin line is the spread, and the upright mark the target.</text>',
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
