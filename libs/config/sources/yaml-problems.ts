import type * as Yaml from 'yaml';

export const QUOTE_IT = 'Put the value in quotes.';
export const YAML_EXPLANATIONS: Partial<Record<Yaml.ErrorCode, string>> = {
  TAB_AS_INDENT: 'it is indented with a tab. YAML allows only spaces.',
  DUPLICATE_KEY: 'this key appears twice in one block. Merge the two.',
  BLOCK_AS_IMPLICIT_KEY:
    'check the indentation here and on the next line, and quote a value that holds ": ".',
  MULTILINE_IMPLICIT_KEY: 'expected "key: value", with a space after the colon. Check the indentation too.',
  BAD_SCALAR_START: `a value starts with a character that YAML reserves. ${QUOTE_IT}`,
  TAG_RESOLVE_FAILED: `a value starts with "!", which YAML takes for a tag. ${QUOTE_IT}`,
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape. Use single quotes.',
  // The parser's own message for this error quotes the file, which may hold secrets.
  UNEXPECTED_TOKEN: 'unexpected text. Check the indentation, and quote a value that starts with punctuation.',
};

/** Returns the first thing in a document of `text` that keeps it from being read. */
export function yamlProblemIn(document: Yaml.Document, text: string): Yaml.YAMLError | undefined {
  const unknownTags = document.warnings.filter(
    ({ code, pos }) => code === 'TAG_RESOLVE_FAILED' && !text.startsWith('!!', pos[0]),
  );
  // Two errors are ignored: an unquoted token such as @project.version@, which Maven would have replaced in a
  // Java build, and a comment with no space before it, as in "a"#comment, which Java accepts.
  const errors = document.errors.filter(
    ({ code, pos }) => !['BAD_SCALAR_START@', 'MISSING_CHAR#'].includes(code + text[pos[0]]),
  );
  return errors.find(({ code }) => code === 'TAB_AS_INDENT') ?? errors[0] ?? unknownTags[0];
}
