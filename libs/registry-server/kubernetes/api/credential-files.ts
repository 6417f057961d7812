// Kubernetes replaces these files while the process runs, so they are read for each request. They are read
// synchronously, since they are tiny and an asynchronous read would wait behind the app's work on Node's thread pool.
import { readFileSync, statSync } from 'node:fs';
import { printable } from '#protocol';
import { ApiError } from './api-error.js';

const MAX_FILE_BYTES = 1024 * 1024;
const TOKEN = /^[\x21-\x7e]+$/;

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

export function readAuthority(file: string): string {
  const refusal: Refusal = (problem) =>
    new ApiError(
      'untrusted',
      `The authority's file ${printable(file)} ${problem}. Check muster.kubernetes.ca-file.`,
    );
  const pem = read(file, refusal);
  if (pem.includes('-----END CERTIFICATE-----')) return pem;
  throw refusal('holds no certificate in PEM form');
}
