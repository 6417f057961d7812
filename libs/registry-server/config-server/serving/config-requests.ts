import type { OutgoingHttpHeaders } from 'node:http';
import { Logger } from '@nestjs/common';
import { type TextCipher, toBoolean } from '#config';
import { ANNOUNCED_IS_ENOUGH, CONFIG_DIGEST_HEADER, type ConfigQuery, printable } from '#protocol';
import { beginEventStream } from '../../http/event-stream.js';
import { weighted } from '../../http/negotiation.js';
import { type Reply, RETRY_SOON, STREAMING, textReply } from '../../http/reply.js';
import type { RequestContext } from '../../http/request-context.js';
import type { AccessPolicy } from '../../security/access-policy.js';
import type { AnswerOptions, Caller, ConfigAnswer, ConfigRepository } from '../answers/config-repository.js';
import { UnusableKey } from '../answers/files/decryption.js';
import { applicationOf } from '../answers/fair-queue.js';
import {
  InvalidQueryError,
  NoSuchFileError,
  NotInSourceError,
  SourceUnavailableError,
} from '../sources/config-errors.js';
import { type ConfigUrl, parseConfigUrl } from './config-urls.js';
import type { FileOwners } from './file-owners.js';
import type { Followers } from './followers.js';
import { BusyError, type OpenRequest, OpenRequests } from './open-requests.js';
import { textToEncrypt } from './text-to-encrypt.js';

/** Answers hold secrets, and a served file must not run as a page on the origin of the dashboard. */
const HEADERS = {
  'cache-control': 'no-store',
  'x-content-type-options': 'nosniff',
  'content-security-policy': "default-src 'none'; sandbox",
};
const JSON_HEADERS = { ...HEADERS, 'content-type': 'application/json' };
const KEY_INSTALLED: Reply = { status: 200, headers: JSON_HEADERS, body: '{"status":"OK"}' };
const NO_KEY: Reply = {
  status: 404,
  headers: JSON_HEADERS,
  body: JSON.stringify({ status: 'NO_KEY', description: 'Set encrypt.key to encrypt values.' }),
};
const BINARY = 'application/octet-stream';

const RESULTS = {
  400: 'invalid',
  403: 'forbidden',
  404: 'not_found',
  500: 'error',
  503: 'unavailable',
} as const;
type Failure = keyof typeof RESULTS;

/** A request for a name or a file that is not among the login's applications. */
class OutsideAppsError extends Error {}

/** Answers the requests to the Config Server whose sender has the role `config`, and applies the sender's `apps`. */
export class ConfigRequests {
  readonly counts: Record<(typeof RESULTS)[Failure] | 'ok', number> = {
    ok: 0,
    invalid: 0,
    forbidden: 0,
    not_found: 0,
    unavailable: 0,
    error: 0,
  };
  private readonly open: OpenRequests = new OpenRequests();

  constructor(
    private readonly repository: ConfigRepository,
    private readonly followers: Followers,
    private readonly owners: FileOwners,
    private readonly cipher: TextCipher | UnusableKey | undefined,
    private readonly access: AccessPolicy,
  ) {}

  async answer(context: RequestContext): Promise<Reply> {
    const { request, alias, rawQuery } = context;
    let reply: Reply;
    try {
      const useDefaultLabel = rawQuery !== '' && context.query.has('useDefaultLabel');
      const url = parseConfigUrl(request.method, alias?.rest ?? [], useDefaultLabel);
      if (!url)
        throw new NotInSourceError('Configuration is served below spring.cloud.config.server.prefix.');
      reply = await this.serve(context, url);
    } catch (error) {
      reply = this.refusal(context, error);
    }
    // A request is given up with 503 when its client has gone, which says nothing about the server.
    if (reply.status === 503 && request.socket.destroyed) return reply;
    this.counts[RESULTS[reply.status as Failure] ?? 'ok']++;
    return reply;
  }

  private async serve(context: RequestContext, url: ConfigUrl): Promise<Reply> {
    const { headers, rights } = context;
    const name = rights.apps && url.query && this.owners.foreignName(rights.apps, url.query);
    if (name !== undefined)
      throw new OutsideAppsError(
        `"${name}" is not among the login's apps. Ask for one of those, or add this name to them`,
      );

    if (url.kind === 'encrypt' || url.kind === 'encrypt-status') return this.encrypt(context, url.kind);

    const open = this.open.open(applicationOf(url.query), context.request.socket, context.response);
    switch (url.kind) {
      case 'environment': {
        if (headers.accept?.includes('text/event-stream')) return this.follow(context, open, url.query);
        const answer = await this.repository.environment(url.query, callerOf(context, open));
        this.checkFiles(context, answer);
        return replyWith(open, answer, { [CONFIG_DIGEST_HEADER]: answer.digest });
      }
      case 'document': {
        const answer = await this.repository.document(url.query, url.format, optionsOf(context, open));
        this.checkFiles(context, answer);
        return replyWith(open, answer);
      }
      case 'file':
        return replyWith(open, await this.plainFile(context, open, url.query, url.path));
    }
  }

  private encrypt({ body, headers }: RequestContext, kind: 'encrypt' | 'encrypt-status'): Reply {
    const { cipher } = this;
    if (!cipher) return NO_KEY;
    if (cipher instanceof UnusableKey) throw new SourceUnavailableError(cipher.reason);
    if (kind === 'encrypt-status') return KEY_INSTALLED;
    return textReply(200, cipher.encrypt(textToEncrypt(body, headers['content-type'])), HEADERS);
  }

  /** Opens a stream if the same request would be answered, and otherwise fails as that request would. */
  private async follow(context: RequestContext, open: OpenRequest, query: ConfigQuery): Promise<Reply> {
    const { followers, owners } = this;
    const { apps } = context.rights;
    const { revision } = followers;
    const answer = await this.repository.environment(query, callerOf(context, open));
    this.checkFiles(context, answer);
    const { refusal } = followers;
    if (refusal) throw new BusyError(refusal);
    // A response that waits behind another has no socket yet, and would not hear that its client has gone.
    if (!context.response.socket) throw new BusyError('A stream needs a connection of its own.');
    open.end();
    if (beginEventStream(context, HEADERS)) {
      const mayRead = (paths: readonly string[]): boolean =>
        !apps || owners.foreignFile(apps, paths) === undefined;
      followers.add(context.response, query, mayRead, { digest: answer.digest, revision });
    }
    return STREAMING;
  }

  /** A limited login is refused another's file in the same words whether or not the file exists. */
  private async plainFile(
    context: RequestContext,
    open: OpenRequest,
    query: ConfigQuery,
    path: string,
  ): Promise<ConfigAnswer> {
    const { apps } = context.rights;
    const check = (filePaths: readonly [string, string], isChosenByName: boolean): void => {
      if (!apps || this.owners.mayReadWhole(apps, path, { filePaths, isChosenByName })) return;
      throw new OutsideAppsError(
        `the login's apps have no file ${path}. Name the file after the application, or put it in the ` +
          "application's folder, with no other application's name in its path",
      );
    };
    const options = { ...optionsOf(context, open), binary: wantsBytes(context.headers.accept) };
    const answer = await this.repository.file(query, path, options).catch((error: unknown) => {
      if (error instanceof NoSuchFileError) check([path, `${query.label ?? ''}/${path}`], false);
      throw error;
    });
    check(answer.filePaths, answer.isChosenByName);
    this.checkFiles(context, answer);
    return answer;
  }

  private checkFiles({ rights: { apps } }: RequestContext, { paths }: ConfigAnswer): void {
    const path = apps && this.owners.foreignFile(apps, paths);
    if (path === undefined) return;
    throw new OutsideAppsError(
      `the answer would hold ${path}, which is another application's. Ask with another profile or label, ` +
        "rename the file or its folder, or add that application to the login's apps",
    );
  }

  private refusal(context: RequestContext, error: unknown): Reply {
    if (error instanceof InvalidQueryError) return textReply(400, error.message, HEADERS);
    if (error instanceof NotInSourceError) return textReply(404, error.message, HEADERS);
    if (error instanceof SourceUnavailableError) return textReply(503, error.message, HEADERS);
    if (error instanceof BusyError) return textReply(503, error.message, { ...HEADERS, ...RETRY_SOON });
    if (error instanceof OutsideAppsError) {
      this.access.noteForbidden(context, error.message);
      return textReply(403, `Refused: ${printable(error.message)}.`, HEADERS);
    }
    // The message of an unforeseen error may quote a served value, so only its type and its place are logged.
    const { name, message, stack = '' } = Object(error) as Partial<Error>;
    const frames = stack.slice(stack.indexOf(`${message}\n`) + `${message}`.length).match(/^ +at .*$/gm);
    new Logger('ConfigServer').error(`A request failed with ${name ?? 'an error'}.`, frames?.join('\n'));
    return { status: 500, headers: HEADERS };
  }
}

function replyWith(
  open: OpenRequest,
  { body, contentType }: ConfigAnswer,
  headers?: OutgoingHttpHeaders,
): Reply {
  open.hold(body);
  return { status: 200, headers: { ...HEADERS, ...headers, 'content-type': contentType }, body: [body] };
}

function callerOf({ headers }: RequestContext, { hasEnded }: OpenRequest): Caller {
  return { mayBeStale: headers['cache-control']?.includes(ANNOUNCED_IS_ENOUGH) ?? false, hasGone: hasEnded };
}

function optionsOf(context: RequestContext, open: OpenRequest): AnswerOptions {
  const given = context.query.get('resolvePlaceholders')?.trim() || 'true';
  const resolvePlaceholders = toBoolean(given);
  if (resolvePlaceholders === undefined)
    throw new InvalidQueryError('resolvePlaceholders must be true or false.');
  return { ...callerOf(context, open), resolvePlaceholders };
}

/** As in Spring, a file is sent as bytes if `Accept` names that type, and does not prefer the wildcard to it. */
function wantsBytes(accept: string = ''): boolean {
  const ranges = weighted(accept);
  const bytes = ranges.find(({ name }) => name === BINARY || name === 'application/*');
  const anything = ranges.find(({ name }) => name === '*/*');
  return bytes !== undefined && bytes.weight >= (anything?.weight ?? 0);
}
