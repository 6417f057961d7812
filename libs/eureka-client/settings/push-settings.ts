import { Key, Settings } from '#config';

@Settings('muster.client')
export class PushSettings {
  @Key.boolean(
    'Whether to use the stream of a registry that offers one. When false, the client always polls.',
  )
  push: boolean = true;

  @Key.list(
    'The only services to follow; by default all. Another is added when first asked for, and that first answer is empty.',
  )
  services: string[] = [];
}
