import { afterEach, beforeEach, expect, it, jest } from '@jest/globals';
import { FileDoubts } from './file-doubts.js';
import { FolderHold } from './folder-hold.js';
import type { DiskFile } from './folder-reader.js';
import { FOLDER_TIMES } from './watched-folder.js';

beforeEach(() => {
  jest.useFakeTimers();
});
afterEach(() => {
  jest.useRealTimers();
});

function fileOf(text: string): DiskFile {
  return { type: 'file', contentId: text, signature: text, size: text.length, content: Buffer.from(text) };
}

it('doubts an emptied file for the full time, although it already looked cut short', () => {
  const doubts = new FileDoubts(FOLDER_TIMES, () => undefined);
  const isDoubted = (text: string) => doubts.looksCutShort('f', fileOf(text), fileOf('a: 1\n'));
  expect(isDoubted('a:')).toBe(true);
  jest.advanceTimersByTime(400);
  expect(isDoubted('')).toBe(true);
  jest.advanceTimersByTime(1999);
  expect(isDoubted('')).toBe(true);
  jest.advanceTimersByTime(1);
  expect(isDoubted('')).toBe(false);
});

it('holds a folder that is being refilled until a second after the last write', () => {
  const onEnd = jest.fn();
  const hold = new FolderHold(FOLDER_TIMES, () => false, onEnd);
  hold.enter('refilling');
  jest.advanceTimersByTime(900);
  hold.noteWrite();
  jest.advanceTimersByTime(999);
  expect(onEnd).not.toHaveBeenCalled();
  jest.advanceTimersByTime(1);
  expect(onEnd).toHaveBeenCalledTimes(1);
});
