import type { Instance } from '#protocol';
import type { Documents } from '../cache/response-cache.js';

/** What a reader is shown: the local registry, alone or with remote regions merged in. */
export abstract class RegistryViews {
  /** For the text of `?regions=`, or its absence. `undefined` while a region has yet to be fetched. */
  abstract documents(regions: string | undefined): Documents | undefined;

  /** An instance that only a remote region has. With no `app`, in any application. */
  abstract findRemote(app: string | undefined, id: string): Instance | undefined;
}
