import type * as Yaml from 'yaml';
import type { Steps } from '#common';
import { lazyRequire, YAML_EXPLANATIONS, yamlLexemes } from '#config';
import { BrokenFileError } from './values.js';

export const MAX_DEPTH = 64;
/** The parser's tree takes about a hundred bytes for each word, sign or run of spaces. */
const MAX_LEXEMES = 1_000_000;
/** Each repair reads the file again, so the number of repairs is limited by what they read in total. */
const MAX_REPAIRED_CHARACTERS = 16 * 1024 * 1024;
const LEXEMES_PER_STEP = 200;
/** Valid YAML has at most a comma, an anchor and a tag for each level between two values. */
const MAX_SIGNS_IN_A_ROW = 2 * MAX_DEPTH + 3;

export interface YamlTokens {
  /** The text that the tokens' offsets refer to. It has the file's lines, but some may be indented further. */
  readonly text: string;
  readonly tokens: readonly Yaml.CST.Token[];
  lineAt(offset: number): number;
}

/**
 * Parses YAML into the `yaml` package's syntax tree, a few words at a time. Java's parser lets a value in brackets or
 * quotes continue on a line with any indentation, and the package does not, so such a value is indented first.
 */
export function* yamlTokens(original: string): Steps<YamlTokens> {
  let text = original;
  for (let read = 0; ; read += text.length) {
    const result = yield* tokensOrRepair(text, read < MAX_REPAIRED_CHARACTERS);
    if (typeof result !== 'string') return result;
    text = result;
  }
}

function* tokensOrRepair(text: string, mayRepair: boolean): Steps<YamlTokens | string> {
  const { LineCounter, Parser } = lazyRequire.yaml();
  const lines = new LineCounter();
  const lineAt = (offset: number): number => lines.linePos(offset).line;
  lines.addNewLine(0);
  const parser = new Parser(lines.addNewLine);
  const enclosed = new EnclosedValues();
  const tokens: Yaml.CST.Token[] = [];
  let triesRepair = mayRepair;
  let count = 0;
  let signs = 0;
  for (const lexeme of yamlLexemes(text)) {
    const state = enclosed.follow(lexeme, parser.offset);
    if (state === 'cut short' && triesRepair) {
      const repaired = yield* withValueIndented(text, enclosed.start);
      if (repaired !== undefined) return repaired;
      triesRepair = false;
    }
    // The package makes an error for each mistake in one entry before it returns, which takes seconds if there are
    // very many. The two kinds of mistake that can be repeated like that are therefore found here.
    if (!/^[\s#]/.test(lexeme)) signs = /^[,&!]/.test(lexeme) ? signs + 1 : 0;
    if (signs > MAX_SIGNS_IN_A_ROW)
      throw new BrokenFileError(YAML_EXPLANATIONS.UNEXPECTED_TOKEN!, lineAt(parser.offset));
    if (state !== 'scalar' && lexeme.startsWith('"') && lexeme.includes('\\'))
      checkEscapes(lexeme, lineAt(parser.offset));
    for (const token of parser.next(lexeme)) tokens.push(token);
    if (parser.stack.length > MAX_DEPTH || ++count > MAX_LEXEMES || tokens.length > MAX_LEXEMES / 10) {
      const problem = `it has over ${MAX_DEPTH} levels, or too many words and signs.`;
      throw new BrokenFileError(problem, lineAt(parser.offset));
    }
    if (count % LEXEMES_PER_STEP === 0) yield;
  }
  return { text, tokens: [...tokens, ...parser.end()], lineAt };
}

function checkEscapes(source: string, line: number): void {
  const token = { type: 'double-quoted-scalar', offset: 0, indent: 0, source } as const;
  lazyRequire.yaml().CST.resolveAsScalar(token, true, (_, code) => {
    if (code === 'BAD_DQ_ESCAPE') throw new BrokenFileError(YAML_EXPLANATIONS.BAD_DQ_ESCAPE!, line);
  });
}

/** Indents the later lines of the value that begins at `start`. Returns `undefined` if that cannot help. */
function* withValueIndented(text: string, start: number): Steps<string | undefined> {
  const { CST, Lexer } = lazyRequire.yaml();
  const markers: string[] = [CST.DOCUMENT, CST.SCALAR];
  const enclosed = new EnclosedValues();
  let end = start;
  // At the top of a document no indentation is required, so there the lexer finds the value's real end.
  for (const lexeme of new Lexer().lex(text.slice(start))) {
    const state = enclosed.follow(lexeme, end);
    if (state === 'cut short') return undefined;
    if (!markers.includes(lexeme)) end += lexeme.length;
    if (state === 'closed') {
      const indent = ' '.repeat(Math.min(start - text.lastIndexOf('\n', start), 4 * MAX_DEPTH));
      const lines = text.slice(start, end).split('\n');
      if (text.length + lines.length * indent.length > MAX_REPAIRED_CHARACTERS / 4) return undefined;
      return text.slice(0, start) + lines.join(`\n${indent}`) + text.slice(end);
    }
    yield;
  }
  return undefined;
}

/** Follows the lexer through values in brackets or quotes, to notice one that it gives up on before its end. */
class EnclosedValues {
  /** The offset of the outermost bracket or quote of the latest such value. */
  start: number = 0;
  private readonly cst: typeof Yaml.CST = lazyRequire.yaml().CST;
  private depth: number = 0;
  private isScalarNext: boolean = false;

  follow(lexeme: string, offset: number): 'closed' | 'cut short' | 'scalar' | undefined {
    const isScalar = this.isScalarNext;
    this.isScalarNext = lexeme === this.cst.SCALAR;
    if (isScalar) return 'scalar';
    if (lexeme === this.cst.FLOW_END) {
      this.depth = 0;
      return 'cut short';
    }
    const first = lexeme[0];
    if (first === ']' || first === '}') return this.depth > 0 && --this.depth === 0 ? 'closed' : undefined;
    if (first !== '[' && first !== '{' && first !== '"' && first !== "'") return undefined;
    if (this.depth === 0) this.start = offset;
    if (first === '[' || first === '{') this.depth++;
    else if (!endsInQuote(lexeme)) return 'cut short';
    return this.depth === 0 ? 'closed' : undefined;
  }
}

function endsInQuote(quoted: string): boolean {
  const escape = quoted[0] === '"' ? '\\' : "'";
  let escapes = 0;
  while (quoted.length - 2 - escapes > 0 && quoted[quoted.length - 2 - escapes] === escape) escapes++;
  return quoted.length > 1 && quoted.at(-1) === quoted[0] && escapes % 2 === 0;
}
