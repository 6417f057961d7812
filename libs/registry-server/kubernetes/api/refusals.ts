import { printable } from '#protocol';
import { ALL_NAMESPACES } from '../model/source-settings.js';
import { ApiError } from './api-error.js';
import { type Collection, SERVICES, type Verb } from './collection.js';
import { type Json, objectOf, textOf } from './json.js';

const MAX_RETRY_AFTER_MS = 60_000;
const MAX_QUOTE_LENGTH = 300;
/** Reading up to a limit costs both sides much, so it is not tried again at once. */
const RETRY_WITHOUT_ROOM_MS = 30_000;

export const TRY_HTTPS = ' If that port speaks TLS, muster.kubernetes.api-url must begin with https.';

export interface Asked {
  /** Whether the request was sent without TLS. */
  readonly isPlain: boolean;
  readonly verb: Verb;
  readonly collection: Collection;
  /** The token that was sent. It is removed from the server's words, since a proxy may repeat a request's headers. */
  readonly token: string | undefined;
}

/** Explains an HTTP status other than 200, or a watch's `ERROR` event. `body` is Kubernetes' `Status`, or empty. */
export function refusalOf(asked: Asked, status: number, body: Json, retryAfter?: string): ApiError {
  const { verb, collection, token } = asked;
  const seconds = Number(retryAfter ?? objectOf(body['details'])['retryAfterSeconds']);
  const details = { status, retryAfterMs: seconds > 0 ? Math.min(seconds * 1000, MAX_RETRY_AFTER_MS) : 0 };
  const said = textOf(body['message']);
  const safe = said && token ? said.replaceAll(token, '******') : said;
  const quote = safe ? ` It said: ${printable(safe.slice(0, MAX_QUOTE_LENGTH))}` : '';

  if (status === 401)
    return new ApiError(
      'unauthorized',
      'The API server does not accept the token (401). Check that muster.kubernetes.token-file holds a current token of this cluster.',
      details,
    );
  if (status === 403) {
    const binding = collection.namespace === ALL_NAMESPACES ? 'a ClusterRoleBinding' : 'a RoleBinding there';
    const deleted =
      collection.resource === SERVICES && collection.namespace !== ALL_NAMESPACES
        ? ' A namespace that has been deleted or does not exist looks the same, and its instances then stay until it is taken out of muster.kubernetes.namespaces.'
        : '';
    return new ApiError(
      'forbidden',
      `Muster may not ${verb} ${collection.description} (403). Give its service account the rights to list and watch services, endpointslices and pods, with ${binding}.${deleted}${quote}`,
      details,
    );
  }
  const isWrongPlace = status === 404 || (status >= 300 && status < 400);
  const remedy = isWrongPlace ? ' Check muster.kubernetes.api-url; no redirect is followed.' : '';
  const hint = status === 400 && asked.isPlain ? TRY_HTTPS : '';
  return new ApiError(
    'failing',
    `The API server answered ${status} when asked to ${verb} ${collection.description}.${remedy}${hint}${quote}`,
    details,
  );
}

export function foreignAnswer({ verb, collection }: Asked): ApiError {
  return new ApiError(
    'failing',
    `The answer to a ${verb} of ${collection.description} is not what Kubernetes sends. Check muster.kubernetes.api-url, and any proxy in front of the API server.`,
  );
}

/** `limit` is an amount with its unit, such as `64 MiB in one answer`. */
export function overLimit(collection: Collection, limit: string, retryAfterMs: number = 0): ApiError {
  return new ApiError(
    'over-limit',
    `The ${collection.ownDescription} exceed Muster's limit of ${limit}, and are not followed. Make them fewer or smaller, or give the node a larger heap.`,
    { retryAfterMs },
  );
}

export function noRoom(collection: Collection, maxBytes: number): ApiError {
  return overLimit(collection, `${(maxBytes / 2 ** 20).toFixed(1)} MiB of memory`, RETRY_WITHOUT_ROOM_MS);
}
