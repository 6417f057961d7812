/** A number, kept as the text that Java prints for it, so that no digit is lost on the way to a client. */
export class JavaNumber {
  constructor(readonly text: string) {}

  toString(): string {
    return this.text;
  }
}

export type Value = string | boolean | JavaNumber;

export function jsonOf(value: Value): string {
  return typeof value === 'string' ? JSON.stringify(value) : String(value);
}

export const CIPHER_MARK = '{cipher}';

/** One document of a file, with flat keys such as `list[0]`. */
export interface FlatDocument {
  readonly line: number;
  readonly values: ReadonlyMap<string, Value>;
  /** The line of each key that has a `{cipher}` value. */
  readonly cipherLines: ReadonlyMap<string, number>;
}

/** Says why a file's content cannot be served. The message never quotes the file, which may hold secrets. */
export class BrokenFileError extends Error {
  constructor(problem: string, line?: number) {
    super(line === undefined ? `: ${problem}` : `, line ${line}: ${problem}`);
  }
}

export const MAX_FILE_BYTES = 1024 * 1024;
const MAX_DOCUMENTS = 1000;
const MAX_VALUES = 100_000;
const MAX_KEY_LENGTH = 2000;
const MAX_FLAT_CHARACTERS = 8 * 1024 * 1024;

/** Collects a file's documents, within limits that hold however far YAML's aliases and nesting expand the file. */
export class FlatDocuments {
  readonly all: {
    readonly line: number;
    readonly values: Map<string, Value>;
    readonly cipherLines: Map<string, number>;
  }[] = [];
  private values: number = 0;
  private characters: number = 0;

  begin(line: number): void {
    if (this.all.length === MAX_DOCUMENTS)
      throw new BrokenFileError(`it has over ${MAX_DOCUMENTS} documents.`, line);
    this.all.push({ line, values: new Map(), cipherLines: new Map() });
  }

  /** Sets a value in the document that was begun last. */
  set(key: string, value: Value, line: number): void {
    this.values++;
    this.characters += key.length + String(value).length;
    if (key.length > MAX_KEY_LENGTH)
      throw new BrokenFileError(`a key is longer than ${MAX_KEY_LENGTH} characters.`, line);
    if (this.values > MAX_VALUES || this.characters > MAX_FLAT_CHARACTERS)
      throw new BrokenFileError(`it expands to over ${MAX_VALUES} values or 8 MiB.`, line);
    const { values, cipherLines } = this.all.at(-1)!;
    values.set(key, value);
    if (typeof value === 'string' && value.startsWith(CIPHER_MARK)) cipherLines.set(key, line);
  }
}
