import type { InstanceDetail } from '../views.js';
import { editMetadata } from './api.js';
import { type Child, h } from './dom.js';
import type { Prompt, Report } from './question.js';
import { textField } from './widgets.js';

/** Changes the metadata entry `editedKey` of one instance, or adds an entry if there is no such key. */
export class MetadataEditor implements Prompt {
  readonly title: string;
  readonly confirmation: string = 'Save';
  private readonly isMasked: boolean;
  private readonly initial: string;
  private key: string;
  private value: string;

  constructor(
    private readonly instance: InstanceDetail,
    private readonly editedKey: string | undefined,
  ) {
    this.title = editedKey === undefined ? 'Add metadata' : `Edit ${editedKey}`;
    // The page has only asterisks for a masked value, and they must never be saved in its place.
    this.isMasked = instance.maskedKeys.some((key) => key === editedKey);
    this.initial = this.isMasked ? '' : (instance.metadata.find(([key]) => key === editedKey)?.[1] ?? '');
    this.key = editedKey ?? '';
    this.value = this.initial;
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
  }

  async run(): Promise<Report> {
    const { instance, key, value } = this;
    await editMetadata(instance, key, value);
    return { text: `The metadata ${key} of ${instance.id} was saved, until the instance next registers.` };
  }
}
