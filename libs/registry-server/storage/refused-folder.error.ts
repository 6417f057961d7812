/** A folder that must not be used as it is. Unlike trouble with the disk, it stops a node from starting. */
export class RefusedFolderError extends Error {
  override readonly name = 'RefusedFolderError';
}
