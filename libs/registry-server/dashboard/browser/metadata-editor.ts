import type { Fallout, InstanceDetail } from '../views.js';
import { editMetadata, type UnseenStateError } from './api.js';
import { type Child, h } from './dom.js';
import type { Prompt, Report } from './question.js';
import { textField } from './widgets.js';

/** Changes the metadata entry `editedKey` of one instance, or adds an entry if there is no such key. */
export class MetadataEditor implements Prompt {
  readonly title: string;
  private readonly isMasked: boolean;
  private readonly initial: string;
  private key: string;
  private value: string;
  /** The harm of which the registry has warned for the key and the value as they are typed now. */
  private warned: Fallout | undefined;

  constructor(
    private instance: InstanceDetail,
    private readonly latest: () => InstanceDetail | undefined,
    private readonly editedKey: string | undefined,
  ) {
    this.title = editedKey === undefined ? 'Add metadata' : `Edit ${editedKey}`;
    // The page has only asterisks for a masked value, and they must never be saved in its place.
    this.isMasked = instance.maskedKeys.some((key) => key === editedKey);
    this.initial = this.isMasked ? '' : (instance.metadata.find(([key]) => key === editedKey)?.[1] ?? '');
    this.key = editedKey ?? '';
    this.value = this.initial;
  }

  get confirmation(): string {
    return this.warned ? 'Save anyway' : 'Save';
  }

  body(): Child {
    const { instance, initial, isMasked } = this;
    // A one-line field would silently drop the line breaks of a value that has some.
    const valueField = initial.includes('\n')
      ? h('textarea', { name: 'value', rows: 5, spellcheck: 'false' }, initial)
      : textField({ name: 'value', value: initial, required: isMasked });
    return [
      h('p', {}, h('b', {}, instance.id), ' of ', h('b', {}, instance.app)),
      this.editedKey === undefined && h('label', {}, 'Key', textField({ name: 'key', required: true })),
      h('label', {}, 'Value', valueField),
      isMasked &&
        h('p', {}, 'The present value is hidden because it looks secret. Type the whole new value.'),
      h(
        'p',
        {},
        'The next registration of this instance undoes the edit. It registers when it restarts, and when its status changes. ',
        'An entry can be changed here, but not removed.',
      ),
    ];
  }

  follow(control: HTMLElement): void {
    const { name, value } = control as HTMLInputElement;
    if (name === 'key') this.key = value.trim();
    else this.value = value;
    this.warned = undefined;
  }

  review({ fallout }: UnseenStateError): void {
    // Only what the refusal has named counts as seen.
    if (fallout) this.warned = fallout;
    else this.instance = this.latest() ?? this.instance;
  }

  async run(): Promise<Report> {
    const { instance, key, value } = this;
    await editMetadata(instance, [key, value], this.warned);
    return { text: `The metadata ${key} of ${instance.id} was saved, until the instance next registers.` };
  }
}
