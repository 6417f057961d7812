// Corrects the `yaml` package where it reads ordinary files otherwise than Java's parser does.
import type * as Yaml from 'yaml';
import { lazyRequire } from '../properties/lazy-require.cjs';

/** Splits a text whose lines end in `\n` into the pieces that the package's `Parser` takes. */
export function* yamlLexemes(text: string): Generator<string, void> {
  const { SCALAR } = lazyRequire.yaml().CST;
  let before = '';
  let holdsDash = false;
  let dash = '';
  for (const lexeme of lexemesPastComments(text)) {
    // The package takes the dashes in `[-, -]` for the starts of lists, although no space follows them. It gives an
    // empty value between such a dash and a comma, and none before a bracket.
    if (holdsDash && lexeme !== SCALAR) yield* /^[\]}]$/.test(lexeme) ? [SCALAR, '-'] : ['-'];
    const joined = dash + lexeme;
    dash = holdsDash && lexeme === SCALAR ? '-' : '';
    holdsDash = lexeme === '-' && before !== SCALAR;
    before = lexeme;
    if (!holdsDash) yield joined;
  }
  if (holdsDash) yield '-';
}

/**
 * The package's lexer takes a line for content if its second character after the indentation is not white space. So
 * `#comment`, or an empty line before a comment, makes it forget how far the next value must be indented, and that value
 * swallows the lines after it. The lexer therefore gets such lines with white space added, which is taken out again.
 */
function* lexemesPastComments(text: string): Generator<string, void> {
  const { CST, Lexer } = lazyRequire.yaml();
  const markers: string[] = [CST.DOCUMENT, CST.FLOW_END, CST.SCALAR];
  const padded = text.replace(/\n *#/g, '$& ').replace(/(\n *)\n(?=#)/g, '$1\r\n');
  let beginsLine = false;
  for (const lexeme of new Lexer().lex(padded)) {
    yield lexeme.replace(beginsLine ? /((?:^|\n) *#) /g : /(\n *#) /g, '$1').replaceAll('\r', '');
    if (/[^ ]/.test(lexeme) && !markers.includes(lexeme)) beginsLine = /\n *$/.test(lexeme);
  }
}

/** Returns a scalar's text, without the line break that the package adds to a block whose last line has none. */
export function yamlScalarText({ source = '', type, range }: Yaml.Scalar, text: string): string {
  if (!type?.startsWith('BLOCK') || range?.[1] !== text.length) return source;
  const indent = /\n( *)[^ \n]/.exec(text.slice(range[0]))?.[1]!.length ?? Infinity;
  const lastLine = text.slice(text.lastIndexOf('\n') + 1);
  return /[^ ]/.test(lastLine) || lastLine.length > indent ? source.replace(/\n$/, '') : source;
}
