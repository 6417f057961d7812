import { Key, type KnownKeys, noEffect, Settings } from '#config';

const PREFIX = 'spring.cloud.config.server';

@Settings(PREFIX)
export class AnswerSettings {
  @Key.map('Values that every application gets, above those of its files.', { secret: true })
  overrides: Record<string, string> = {};

  @Key.boolean('Whether a request that matches no file gets an empty answer. If not, it gets 404.')
  acceptEmpty: boolean = true;

  @Key.boolean('Whether a plain file is looked for in the last search location first.')
  reverseLocationOrder: boolean = false;

  @Key.boolean('Whether the `.yml` form of a file that is only a list or a text is that list or text.')
  stripDocumentFromYaml: boolean = true;
}

@Settings(`${PREFIX}.encrypt`)
export class DecryptionSettings {
  @Key.boolean('Whether the server decrypts `{cipher}` values. If not, it leaves them to its clients.')
  enabled: boolean = true;

  @Key.boolean(
    'Whether `{cipher}` values are also decrypted in YAML, JSON and properties files that are served whole.',
  )
  plainTextEncrypt: boolean = false;

  @Key.boolean(
    'Whether a value that cannot be decrypted is served as `invalid.<key>`. If not, it keeps its key.',
  )
  prefixInvalidProperties: boolean = true;
}

export type AllAnswerSettings = AnswerSettings & { encrypt: DecryptionSettings };

export const ANSWER_KEYS: readonly KnownKeys[] = [
  AnswerSettings,
  DecryptionSettings,
  noEffect(PREFIX, {
    'ignore-unresolvable-nested-placeholders':
      'a placeholder that no served file sets is always left as it is',
  }),
];
