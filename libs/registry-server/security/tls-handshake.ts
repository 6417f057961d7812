import { createSecureContext, type SecureContextOptions, type SecureVersion } from 'node:tls';
import { type Configuration, Settings } from '#config';
import { HandshakeSettings, TLS_SETTINGS, type TlsPrefix } from './tls-settings.js';

const PROTOCOLS: readonly SecureVersion[] = ['TLSv1.2', 'TLSv1.3'];

/**
 * Returns the TLS versions and ciphers for a port. The keys `enabled-protocols` and `ciphers` are each read below
 * `prefix`, which may be that of a Spring SSL bundle, or else below `portPrefix`, such as `server.ssl`.
 */
export function handshakeOptions(
  configuration: Configuration,
  prefix: string,
  portPrefix: TlsPrefix,
): SecureContextOptions {
  @Settings(prefix)
  class Preferred extends HandshakeSettings {}
  const preferred = configuration.bind(Preferred);
  const general = configuration.bind(TLS_SETTINGS[portPrefix]);
  const pick = (field: keyof HandshakeSettings, name: string): [string[], string] =>
    preferred[field].length > 0
      ? [preferred[field], `${prefix}.${name}`]
      : [general[field], `${portPrefix}.${name}`];

  const [listed, protocolsKey] = pick('enabledProtocols', 'enabled-protocols');
  // Tomcat also accepts names joined by `+`, and the word `all`. Versions before TLS 1.2 are ignored, as in Java.
  const protocols = listed.flatMap((name) => name.split('+'));
  const allowed = PROTOCOLS.filter(
    (name) => !listed.length || protocols.includes(name) || protocols.includes('all'),
  );
  if (allowed.length === 0)
    throw configuration.invalid(protocolsKey, 'it must list TLSv1.2, TLSv1.3 or both');

  const [names, ciphersKey] = pick('ciphers', 'ciphers');
  const suites = names.filter((name) => !name.endsWith('_SCSV')).map(openSslName);
  const versions = allowed.filter(
    (version) => !suites.length || suites.some((suite) => serves(suite, version)),
  );
  const options = {
    ciphers: suites.join(':') || undefined,
    minVersion: versions[0],
    maxVersion: versions.at(-1),
  };
  if (versions.length === 0 || !isUsable(options))
    throw configuration.invalid(
      ciphersKey,
      `it must name a cipher suite that Node has for ${allowed.join(' or ')}`,
    );
  return listed.length + suites.length > 0 ? options : {};
}

/**
 * Translates Java's name for a cipher suite of TLS 1.2 to OpenSSL's. Java's names start with `TLS_`, and Node would
 * mistake them for suites of TLS 1.3.
 */
function openSslName(name: string): string {
  if (!name.includes('_WITH_')) return name;
  return name
    .replace(/^(TLS|SSL)_(RSA_)?|WITH_|CBC_|(?<=POLY1305)_SHA256/g, '')
    .replace('AES_', 'AES')
    .replaceAll('_', '-');
}

/**
 * Whether a cipher suite belongs to a version of TLS. A version for which `ciphers` names no suite has to be switched
 * off, or Node would offer its default suites for it. An OpenSSL expression such as `HIGH` counts for both versions.
 */
function serves(suite: string, version: SecureVersion): boolean {
  if (suite.startsWith('TLS_')) return version === 'TLSv1.3';
  return version === 'TLSv1.2' || !/^\w+(-\w+)+$/.test(suite);
}

function isUsable(options: SecureContextOptions): boolean {
  try {
    return Boolean(createSecureContext(options));
  } catch {
    return false;
  }
}
