import { Key } from '#config';

/** The keys of a folder source, below `native` or an entry of `composite`. */
export class FolderSettings {
  @Key.list(
    'The folders to serve, of which a later one overrides an earlier one. They may have `{application}`, `{profile}`, `{label}` and `*`.',
  )
  searchLocations: string[] = [];

  @Key.boolean('Whether a subfolder that is named after the label overrides its folder.')
  addLabelLocations: boolean = true;

  @Key.boolean('Whether the last of several labels overrides the others. Otherwise the first does.')
  lastLabelWins: boolean = true;

  @Key.text('The label of a request that names none.')
  defaultLabel: string = 'master';

  @Key.text('A text that answers give as their `version`.')
  version: string | undefined = undefined;

  @Key.boolean('Always on: a broken file is never left out of an answer.')
  failOnError: boolean = true;

  @Key.integer('If profiles choose both a folder and a repository, the one with the lower number wins.')
  order: number | undefined = undefined;
}
