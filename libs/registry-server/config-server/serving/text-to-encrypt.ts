import { InvalidQueryError } from '../sources/config-errors.js';

const FORM = /^\s*application\/x-www-form-urlencoded\s*(;|$)/i;
/** A form that is one field's name with no value. It is what `curl -d secret` and `--data-urlencode =secret` send. */
const BARE_FIELD = /^[^=&]*=?$/;
const KEY_SELECTOR = /^\{(key|secret|name|profiles):[^}]*\}/;
const ESCAPE = '{plain}';

/**
 * Returns the text that a request to `/encrypt` wants encrypted. As in Spring, a form with one bare field is decoded.
 * Any other body is taken as it was sent. The errors never quote the body.
 */
export function textToEncrypt(body: Buffer, contentType: string = ''): string {
  const sent = decode(body, /charset\s*=\s*"?([^";\s]+)/i.exec(contentType)?.[1] ?? 'utf-8');
  const text = FORM.test(contentType) && BARE_FIELD.test(sent) ? decodeField(sent) : sent;
  if (text === '') throw new InvalidQueryError('The body must hold the text to encrypt.');
  if (KEY_SELECTOR.test(text)) {
    throw new InvalidQueryError(
      `There is only one key, so a prefix cannot choose one. Put ${ESCAPE} before a text that only looks like such a prefix.`,
    );
  }
  return text.startsWith(ESCAPE) ? text.slice(ESCAPE.length) : text;
}

function decode(body: Buffer, charset: string): string {
  try {
    return new TextDecoder(charset, { fatal: true }).decode(body);
  } catch {
    throw new InvalidQueryError('The body must be text in UTF-8, or in the charset that Content-Type names.');
  }
}

function decodeField(field: string): string {
  try {
    return decodeURIComponent(field.replace(/=$/, '').replaceAll('+', ' '));
  } catch {
    throw new InvalidQueryError('The body is not a valid form. Send it with Content-Type: text/plain.');
  }
}
