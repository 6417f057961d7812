import { resolve } from 'node:path';
import type { Environment } from './process-sources.js';
import { property, type Property, type Source } from '../properties/property.js';
import { readTextFile } from './text-file.js';

/** Weakest first. Java itself reads the first two and the last; start scripts put the others on its command line. */
const VARIABLES = [
  'JAVA_TOOL_OPTIONS',
  'JDK_JAVA_OPTIONS',
  'JVM_OPTS',
  'JVM_OPTIONS',
  'JVM_ARGS',
  'JAVA_OPTIONS',
  'JAVA_OPTS',
  'JAVA_OPTS_APPEND',
  'CATALINA_OPTS',
  'JAVA_ARGS',
  '_JAVA_OPTIONS',
];

const QUOTED = /"([^"]*)"|'([^']*)'/g;
const WORD = /(?:"[^"]*"|'[^']*'|\S)+/g;
/** An argument file also has comments, and escapes between quotes. */
const QUOTED_IN_FILE = /"((?:\\[^]|[^"\\])*)"|'((?:\\[^]|[^'\\])*)'/g;
const WORD_IN_FILE = new RegExp(`#.*|(?:${QUOTED_IN_FILE.source}|[^\\s#])+`, 'g');
const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t', f: '\f' };

/** The system properties that a JVM would have in this environment. Its other options are passed over. */
export function jvmOptionsSource(env: Environment, cwd: string, notes: Set<string>): Source {
  const properties = VARIABLES.flatMap((variable) =>
    wordsOf(env[variable] ?? '').flatMap((word) => {
      const [, file] = /^(?:@(?!@)|-XX:VMOptionsFile=)(.+)$/.exec(word) ?? [];
      if (file === undefined) return settingIn(word, `environment variable ${variable}`);
      const text = readTextFile(resolve(cwd, file), `the options file that ${variable} names`, notes);
      const words = word.startsWith('@') ? wordsOfArgumentFile(text) : wordsOf(text);
      return words.flatMap((each) => settingIn(each, file));
    }),
  );
  return { properties };
}

function wordsOf(text: string): string[] {
  return (text.match(WORD) ?? []).map((word) => word.replace(QUOTED, '$1$2'));
}

function wordsOfArgumentFile(text: string): string[] {
  const unescaped = (quoted: string): string =>
    quoted.replace(/\\(?:\n\s*|(.))/g, (_, letter: string = '') => ESCAPES[letter] ?? letter);
  return (text.match(WORD_IN_FILE) ?? [])
    .filter((word) => !word.startsWith('#'))
    .map((word) => word.replace(QUOTED_IN_FILE, (quoted) => unescaped(quoted.slice(1, -1))));
}

/** Scripts that put a variable after the jar's name pass Spring's `--a.b=c` in it too. */
function settingIn(word: string, origin: string): Property[] {
  const [, name, text = ''] = /^(?:-D|--(?=[^=]+\.))([^=]+)(?:=(.*))?$/s.exec(word) ?? [];
  return name === undefined ? [] : [property(name, text, origin)];
}
