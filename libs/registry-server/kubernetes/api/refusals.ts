import { printable } from '#protocol';
import { ALL_NAMESPACES } from '../model/source-settings.js';
import { ApiError } from './api-error.js';
import type { Collection, Verb } from './collection.js';
import { type Json, objectOf, textOf } from './json.js';

const MAX_RETRY_AFTER_MS = 60_000;
const MAX_QUOTE_LENGTH = 300;

export interface Asked {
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
    return new ApiError(
      'forbidden',
      `Muster may not ${verb} ${collection.description} (403). Give its service account the rights to list and watch services, endpointslices and pods, with ${binding}.${quote}`,
      details,
    );
  }
  const isWrongPlace = status === 404 || (status >= 300 && status < 400);
  const remedy = isWrongPlace ? ' Check muster.kubernetes.api-url; no redirect is followed.' : '';
  return new ApiError(
    'failing',
    `The API server answered ${status} when asked to ${verb} ${collection.description}.${remedy}${quote}`,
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
export function overLimit(collection: Collection, limit: string): ApiError {
  return new ApiError(
    'over-limit',
    `The ${collection.description} that Muster asked for exceed its limit of ${limit}. Label fewer Services, or narrow the Service's selector.`,
  );
}
