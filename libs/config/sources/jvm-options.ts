import { resolve } from 'node:path';
import type { Environment } from './process-sources.js';
import { property, type Property, type Source } from '../properties/property.js';
import { readTextFile } from './text-file.js';

/**
 * The environment variables that hold JVM options, where a later variable overrides an earlier one. Java itself
 * reads the first two and the last, and common start scripts put the others on Java's command line.
 */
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
/**
 * Java's `@file` of arguments differs from a variable: it may have `#` comments, and backslash escapes inside
 * quotes.
 */
const QUOTED_IN_FILE = /"((?:\\[^]|[^"\\])*)"|'((?:\\[^]|[^'\\])*)'/g;
const WORD_IN_FILE = new RegExp(`#.*|(?:${QUOTED_IN_FILE.source}|[^\\s#])+`, 'g');
const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t', f: '\f' };

/**
 * Returns the system properties (`-Dkey=value`) that a JVM would get from these environment variables. Other JVM
 * options are ignored.
 */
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

/**
 * Parses `-Dkey=value`. It also accepts Spring's `--a.b=c`, because some start scripts put the variable after the
 * jar's name, where it holds the application's arguments.
 */
function settingIn(word: string, origin: string): Property[] {
  const [, name, text = ''] = /^(?:-D|--(?=[^=]+\.))([^=]+)(?:=(.*))?$/s.exec(word) ?? [];
  return name === undefined ? [] : [property(name, text, origin)];
}
