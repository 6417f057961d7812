/** Writes a text in single quotes if they can hold it, and otherwise in double quotes. */
export function yamlQuoted(text: string): string {
  return /^[ -~]*$/.test(text) ? `'${text.replaceAll("'", "''")}'` : doubleQuoted(text);
}

/** Writes a text as a string that is valid in both JSON and YAML. */
export function doubleQuoted(text: string): string {
  return JSON.stringify(text).replace(/[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g, unicodeEscape);
}

/** Writes the value of a `.properties` line in ASCII, so that it is the same in Latin-1 and in UTF-8. */
export function propertiesEscaped(text: string): string {
  return text.replace(/\\|^[ =:]/g, '\\$&').replace(/[^ -~]/g, unicodeEscape);
}

function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
