import { Gate, messageOf } from '#common';
import { SourceUnavailableError } from '../sources/config-errors.js';
import type { SourceFile } from '../sources/config-source.js';
import { BoundedCache } from '../sources/bounded-cache.js';
import type { Decryption } from './files/decryption.js';
import { type Extension, type ParsedFile, parseFile } from './files/parsed-file.js';
import { BrokenFileError, MAX_FILE_BYTES } from './files/values.js';
import type { Pacer } from './pacer.js';

const MAX_CACHED_FILES = 20_000;
const MAX_CACHED_BYTES = 32 * 1024 * 1024;
/**
 * Parsing takes up to a hundred times a file's size in memory, so files are parsed one at a time. Those above this size
 * wait in a line of their own, where they do not hold up the others.
 */
const LARGE_FILE_BYTES = 32 * 1024;

/** Why a version of a file cannot be served. */
export interface Failure {
  /** What follows the file's name in a sentence, such as ", line 3: it is indented with a tab." */
  readonly problem: string;
  /** True if the content was not seen, so that another try may succeed. */
  readonly mayPass: boolean;
}

/** Reads and parses files. Each content is parsed once, however many labels and requests share it. */
export class FileParser {
  private readonly results: BoundedCache<ParsedFile | Failure> = new BoundedCache(
    MAX_CACHED_FILES,
    MAX_CACHED_BYTES,
  );
  private readonly running: Map<string, Promise<ParsedFile | Failure>> = new Map();
  private readonly smallFiles: Gate = new Gate(1);
  private readonly largeFiles: Gate = new Gate(1);

  constructor(
    private readonly pacer: Pacer,
    private readonly decryption: Decryption,
  ) {}

  /** Never rejects. */
  async parse(file: SourceFile, extension: Extension): Promise<ParsedFile | Failure> {
    if (file.size > MAX_FILE_BYTES) return { problem: ': it is larger than 1 MiB.', mayPass: false };
    // A source promises only that one file's id changes with its content, so the path is part of the key.
    const key = `${extension} ${file.contentId} ${file.path}`;
    const known = this.results.get(key) ?? this.running.get(key);
    if (known) return known;

    const running = this.readAndParse(file, extension);
    this.running.set(key, running);
    const result = await running;
    this.running.delete(key);
    if ('documents' in result) this.results.set(key, result, result.bytes);
    else if (!result.mayPass) this.results.set(key, result, 0);
    return result;
  }

  private async readAndParse(file: SourceFile, extension: Extension): Promise<ParsedFile | Failure> {
    let content: Buffer;
    try {
      content = await file.read();
    } catch (error) {
      const reason = error instanceof SourceUnavailableError ? messageOf(error) : 'the source failed.';
      return { problem: `: ${reason}`, mayPass: true };
    }
    try {
      const line = file.size > LARGE_FILE_BYTES ? this.largeFiles : this.smallFiles;
      return await line.run(() => this.pacer.run(parseFile(content, extension, this.decryption)));
    } catch (error) {
      // The message of any other error might quote the file.
      const problem = error instanceof BrokenFileError ? error.message : ': it is too large or too complex.';
      return { problem, mayPass: false };
    }
  }
}
