// Kubernetes replaces these files while the process runs, so they are read for each request. They are read
// synchronously, since they are tiny and an asynchronous read would wait behind the app's work on Node's thread pool.
import { X509Certificate } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { printable } from '#protocol';
import { ApiError } from './api-error.js';

const MAX_FILE_BYTES = 1024 * 1024;
const TOKEN = /^[\x21-\x7e]+$/;
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g;

type Refusal = (problem: string) => ApiError;

function read(file: string, refusal: Refusal): string {
  try {
    const stats = statSync(file);
    if (stats.isFile() && stats.size <= MAX_FILE_BYTES) return readFileSync(file, 'utf8').trim();
  } catch (error) {
    throw refusal(`cannot be read (${(error as NodeJS.ErrnoException).code})`);
  }
  throw refusal('is not a file of up to 1 MiB');
}

export function readToken(file: string): string {
  // A value without a folder is not shown, because it may be the token itself, given in place of a file's name.
  const shown = /[/\\]/.test(file) ? ` ${printable(file)}` : '';
  const refusal: Refusal = (problem) =>
    new ApiError('unauthorized', `The token file${shown} ${problem}. Check muster.kubernetes.token-file.`);
  const token = read(file, refusal);
  if (TOKEN.test(token)) return token;
  throw refusal(token === '' ? 'is empty' : 'must hold only the token, on one line of ASCII without spaces');
}

/** `known` is an earlier result, which is not checked again. */
export function readAuthority(file: string, known?: string): string {
  const refusal: Refusal = (problem) =>
    new ApiError(
      'untrusted',
      `The authority's file ${printable(file)} ${problem}. Check muster.kubernetes.ca-file.`,
    );
  const pem = read(file, refusal);
  if (pem === known) return pem;
  const certificates = pem.match(CERTIFICATE);
  if (!certificates) throw refusal('holds no certificate in PEM form');
  // TLS would skip a damaged certificate and all after it without a word.
  try {
    for (const certificate of certificates) void new X509Certificate(certificate);
  } catch {
    throw refusal('holds a certificate that is damaged');
  }
  return pem;
}
