// Writes docs/configuration-reference.md from the built settings classes. With --check it fails instead if the
// committed page differs, so that a commit which adds or removes a key, or changes a default, must update the page
// too.
import 'reflect-metadata';
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { isSettingsClass, keysOf } from '../dist/libs/config/binding/settings.js';
import { CONFIG_CLIENT_KEYS } from '../dist/libs/config-client/index.js';
import { BALANCING_KEYS } from '../dist/libs/discovery-client/balancing/balancing.providers.js';
import { CLIENT_KEYS } from '../dist/libs/eureka-client/settings/client-keys.js';
import { KNOWN_KEYS } from '../dist/libs/registry-server/server-configuration.js';

const PAGE = fileURLToPath(new URL('../docs/configuration-reference.md', import.meta.url));
const COLLECTIONS = { list: 'list', map: 'map', mapOfLists: 'map of lists' };

const code = (text) => `\`${text}\``;
const joinKey = (prefix, name) => (prefix ? `${prefix}.${name}` : name);

function table(headings, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [headings, headings.map(() => '---'), ...rows].map(line).join('\n');
}

function describeDefault(value) {
  if (value === undefined) return '';
  if (typeof value !== 'object') return value === '' ? 'empty' : code(value);
  const items = Array.isArray(value) ? value : Object.entries(value).map((entry) => entry.join('='));
  return items.map(code).join(', ');
}

function rowsOf(settings, prefix) {
  const defaults = new settings();
  return keysOf(settings, prefix).flatMap(({ key, field, doc, shape, secret, aliases = [] }) => {
    const meaning = aliases.length > 0 ? `${doc} Also ${aliases.map(code).join(', ')}.` : doc;
    if (shape.kind === 'objects') {
      const isList = Array.isArray(defaults[field]);
      const entries = rowsOf(shape.of, key + (isList ? '[n]' : '.<name>'));
      return [{ key, cells: [isList ? 'list of entries' : 'named entries', '', meaning] }, ...entries];
    }
    const type = (COLLECTIONS[shape.kind] ?? shape.type.label) + (secret ? ', secret' : '');
    return [{ key, cells: [type, describeDefault(defaults[field]), meaning] }];
  });
}

/**
 * Returns the heading under which a key is listed: `eureka.server` for `eureka.server.my-url`, and `server` for
 * `server.port`.
 */
function sectionOf(key) {
  const segments = key.split('.');
  return segments.slice(0, segments.length > 2 ? 2 : 1).join('.');
}

function workingKeys(known) {
  const rows = known.filter(isSettingsClass).flatMap((settings) => rowsOf(settings));
  const unique = [...new Map(rows.map((row) => [row.key, row])).values()];
  return [...new Set(unique.map(({ key }) => sectionOf(key)))].sort().map((section) => {
    const members = unique.filter(({ key }) => sectionOf(key) === section);
    const lines = members.map(({ key, cells }) => [code(key.slice(section.length + 1) || key), ...cells]);
    return `### ${code(section)}\n\n${table(['Key', 'Type', 'Default', 'Meaning'], lines)}`;
  });
}

function idleKeys(known) {
  const byReason = new Map();
  for (const { prefix, reasons } of known.filter((each) => !isSettingsClass(each))) {
    for (const [name, reason] of Object.entries(reasons)) {
      byReason.set(reason, [...(byReason.get(reason) ?? []), code(joinKey(prefix, name))]);
    }
  }
  return [...byReason]
    .map(([reason, keys]) => `- ${keys.join(', ')}: ${reason.replace(/\.$/, '')}.`)
    .join('\n');
}

const clientKeys = [...new Set([...CLIENT_KEYS, ...CONFIG_CLIENT_KEYS, ...BALANCING_KEYS])];
const serverKeys = KNOWN_KEYS.filter((known) => !clientKeys.includes(known));
const sections = [
  '# Configuration reference',
  'Every key, generated from the code by `npm run docs:config`. [Configuration](configuration.md) says where to set them.\n' +
    'A key is its heading, a dot and its name. The default of a duration is in milliseconds.',
  '## Server',
  "A server also reads the client's keys, for its peers and for its own registration.",
  ...workingKeys(serverKeys),
  '## Client',
  ...workingKeys(clientKeys),
  '## Keys that have no effect',
  'These are accepted, and reported once at start-up. A `*` stands for any ending.',
  idleKeys([...serverKeys, ...clientKeys]),
];
const page = await format(sections.join('\n\n'), { ...(await resolveConfig(PAGE)), filepath: PAGE });

if (!process.argv.includes('--check')) {
  writeFileSync(PAGE, page);
} else if (readFileSync(PAGE, 'utf8') !== page) {
  console.error(
    'docs/configuration-reference.md differs from the code. Run `npm run docs:config` and review the change.',
  );
  process.exitCode = 1;
}
