export const HIDDEN = '******';

/** For keys that no settings class describes, such as those a placeholder refers to. */
export function looksSecret(key: string): boolean {
  return /passw|passphrase|secret|token|credential|authorization|(^|[._-])(pass|pwd?)$|(api|private)[._-]?key$/i.test(
    key,
  );
}

/** Whether a value may be a key or a key store itself, in PEM or base64, and not the name of a file. */
export function mayHoldKey(value: string): boolean {
  return /-----(BEGIN|END)|PRIVATE KEY|base64:|LS0tLS|(^|[^\w/+-])(M[A-I][\w/+]{58}|[\w/+]{64}\s+[\w/+]{16})/.test(
    value,
  );
}

/** Spring Cloud's `{cipher}…` or Jasypt's `ENC(…)`, as a whole value or as the password in a URL. */
export function looksEncrypted(text: string, customPrefix?: string): boolean {
  if (customPrefix && text.trim().startsWith(customPrefix)) return true;
  return /^\s*(\{cipher\}|ENC\(.*\)\s*$)|(:|password=)(\{cipher\}|ENC\([^)]*\)(@|&|$))/s.test(text);
}

/**
 * Hides the password in a URL, or in each of a comma-separated list. It does not parse them: the URLs that end
 * up in messages are the malformed ones, with no scheme or with an unescaped `@` or `/` in the password.
 */
export function hideUrlPasswords(text: string): string {
  return text
    .replace(/([?&]\w*password=)[^&]*/gi, `$1${HIDDEN}`)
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
