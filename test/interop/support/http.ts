import { expect } from '@jest/globals';
import { eventually } from '../../support/eventually.js';

/** Repeats a check until it passes, with a timeout long enough for a JVM on a busy machine. */
export const soon = <T>(check: () => T | Promise<T>) => eventually(check, 90_000, 100);

export async function getText(url: string) {
  const response = await fetch(url, { signal: AbortSignal.timeout(30_000) });
  const text = await response.text();
  expect({ url, status: response.status, text }).toMatchObject({ status: 200 });
  return text;
}

export const getJson = async (url: string) => JSON.parse(await getText(url));
