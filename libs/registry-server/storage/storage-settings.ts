import { Key, Settings } from '#config';

@Settings('muster.storage')
export class StorageSettings {
  @Key.boolean('Whether the registry is kept on disk, where it has a folder.')
  enabled: boolean = true;

  @Key.text(
    'The folder in which this node keeps its registry. By default `.muster/<port>` for the standalone server on a fixed port, and none otherwise.',
  )
  dir: string | undefined = undefined;
}
