import type { Steps } from '#common';
import type { Decryption } from './decryption.js';
import { directivesOf } from './directives.js';
import { propertiesValues } from './properties-values.js';
import { type ServedDocument, servedDocument } from './served-document.js';
import { xmlValues } from './xml-values.js';
import { yamlValues } from './yaml-values.js';

/** The kinds of configuration file. Of two files with one name, that with the later extension wins. */
export const EXTENSIONS = ['yaml', 'yml', 'xml', 'properties'] as const;
export type Extension = (typeof EXTENSIONS)[number];

export function extensionOf(path: string): Extension | undefined {
  return EXTENSIONS.find((extension) => path.endsWith(`.${extension}`));
}

export interface ParsedFile {
  readonly documents: readonly ServedDocument[];
  /** About how much memory the documents take. */
  readonly bytes: number;
  /** The first key whose `{cipher}` value could not be decrypted, if there is one. */
  readonly undecrypted: { readonly key: string; readonly line: number } | undefined;
}

const READERS = { yaml: yamlValues, yml: yamlValues, xml: xmlValues, properties: propertiesValues };
const BYTES_PER_DOCUMENT = 500;

/** Throws a `BrokenFileError` if the content cannot be served. */
export function* parseFile(content: Buffer, extension: Extension, decryption: Decryption): Steps<ParsedFile> {
  const documents: ServedDocument[] = [];
  let bytes = BYTES_PER_DOCUMENT;
  let undecrypted: ParsedFile['undecrypted'];
  for (const flat of yield* READERS[extension](content)) {
    const { values, failed } = yield* decryption.ofValues(flat.values);
    const document = yield* servedDocument(values, yield* directivesOf(flat));
    documents.push(document);
    bytes += BYTES_PER_DOCUMENT + document.json.length;
    const [key] = failed;
    if (key !== undefined) undecrypted ??= { key, line: flat.cipherLines.get(key)! };
  }
  return { documents, bytes, undecrypted };
}
