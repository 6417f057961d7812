export const HIDDEN = '******';

/**
 * Whether a key's name suggests that its value is a secret. This decides for keys that no settings class declares
 * as secret, such as a variable that a placeholder refers to.
 */
export function looksSecret(key: string): boolean {
  if (isEncryptionKey(key)) return true;
  return /passw|passphrase|secret|token|credential|authorization|(^|[._-])(pass|pwd?)$|(api|private)[._-]?key$/i.test(
    key,
  );
}

/** Whether a key is `encrypt.key`, in any spelling. */
export function isEncryptionKey(key: string): boolean {
  return /^encrypt[._-]?key$/i.test(key);
}

/**
 * Whether a value may be the content of a private key or key store, in PEM or base64, rather than the name of a
 * file. Such a value must not be printed.
 */
export function mayHoldKey(value: string): boolean {
  return /-----(BEGIN|END)|PRIVATE KEY|base64:|LS0tLS|(^|[^\w/+-])(M[A-I][\w/+]{58}|[\w/+]{64}\s+[\w/+]{16})/.test(
    value,
  );
}

/**
 * Whether a value, or the login in a URL, is encrypted in Spring Cloud's form `{cipher}…` or Jasypt's form
 * `ENC(…)`. `customPrefix` is what the user configured in place of `ENC(`.
 */
export function looksEncrypted(text: string, customPrefix?: string): boolean {
  if (customPrefix && text.trim().startsWith(customPrefix)) return true;
  return /^\s*(["']?\{cipher\}|ENC\(.*\)\s*$)|(:|\/\/|password=)(\{cipher\}|ENC\([^)]*\)(@|&|$))/s.test(text);
}

/**
 * Hides the password or token in a URL, or in each URL of a comma-separated list. It does not use a URL parser, because
 * the URLs that end up in messages are the malformed ones, with no scheme or with an unescaped `@` or `/` in the
 * password.
 */
export function hideUrlPasswords(text: string): string {
  return text
    .replace(/([?&][\w.-]*(?:password|token|secret|key)=)[^&]*/gi, `$1${HIDDEN}`)
    .split(/(?=,\s*[a-z]+:\/\/)/i)
    .map((url) => {
      const end = url.lastIndexOf('@');
      if (end < 0) return url;
      const schemeEnd = url.slice(0, end).indexOf('://');
      const start = schemeEnd < 0 ? 0 : schemeEnd + 3;
      const colon = url.slice(0, end).indexOf(':', start);
      if (colon < 0 && schemeEnd < 0) return url;
      return url.slice(0, colon < 0 ? start : colon + 1) + HIDDEN + url.slice(end);
    })
    .join('');
}
