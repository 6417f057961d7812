import type { ApplicationView } from '../views.js';
import { changeSplit } from './api.js';
import { type Child, h } from './dom.js';
import { counted, percent } from './format.js';
import type { Prompt, Report } from './question.js';
import { groupsOf, sizeOf, splitText } from './release-card.js';
import { button, textField, warning } from './widgets.js';

interface Row {
  /** Tells the row's fields from those of every other row, including the rows of a key that was typed earlier. */
  readonly id: string;
  value: string;
  share: string;
}

/** A dialog about one application's split. It shows the latest state, but confirms the one that was last reviewed. */
abstract class SplitPrompt {
  protected seen: ApplicationView;

  constructor(
    protected readonly opened: ApplicationView,
    private readonly latest: () => ApplicationView | undefined,
  ) {
    this.seen = opened;
  }

  review(): void {
    this.seen = this.application;
  }

  protected get application(): ApplicationView {
    const latest = this.latest();
    return latest?.name === this.opened.name ? latest : this.seen;
  }

  protected changeWarning(): Child {
    const { split } = this.application;
    const other = split ? `${split.author ?? 'Somebody'} set it to ${splitText(split)}` : 'It was cleared';
    return (
      split?.setAt !== this.opened.split?.setAt && warning(`The split has changed since you began. ${other}.`)
    );
  }
}

/**
 * Sets an application's split. The fields keep what was typed, while the sizes of the groups beside them follow the
 * registry. The registry alone judges a split, so nothing is refused here.
 */
export class SplitEditor extends SplitPrompt implements Prompt {
  readonly title: string;
  readonly confirmation: string = 'Apply the split';
  private key: string;
  private rows: Row[] = [];
  private rowsMade = 0;
  /** The key whose values the rows were filled with. */
  private offeredKey: string | undefined;

  constructor(opened: ApplicationView, latest: () => ApplicationView | undefined) {
    super(opened, latest);
    this.title = `Split the calls to ${opened.name}`;
    this.key = opened.split?.key ?? opened.keys[0]?.key ?? 'version';
    this.offerGroups();
    while (this.rows.length < 2) this.addRow('', '');
  }

  body(): Child {
    const { keys } = this.application;
    const total =
      this.groups.reduce((sum, group) => sum + Math.round((Number(group.percent) || 0) * 100), 0) / 100;
    const options = keys.map(({ key }) => h('option', { value: key }));
    return [
      h('label', {}, 'Metadata key', textField({ name: 'key', value: this.key, list: 'split-keys' })),
      h('datalist', { id: 'split-keys' }, options),
      h(
        'div',
        { class: 'shares' },
        this.rows.map((row, index) => this.rowOf(row, index)),
      ),
      h(
        'p',
        { class: 'total', 'data-key': 'total' },
        button('add-group', 'Add a group'),
        h('output', { class: total !== 100 && 'alarming' }, `Total ${percent(total)}`),
      ),
      h(
        'p',
        { class: 'hint', 'data-key': 'rules' },
        'A group at 0\u00a0% gets no calls. A value with no share is in no group, and its instances get calls only ',
        'while no group above 0\u00a0% has an instance that is up. The split outlasts restarts.',
      ),
      this.changeWarning(),
    ];
  }

  follow(control: HTMLElement): void {
    const { name, value, dataset } = control as HTMLInputElement;
    const row = this.rows.find(({ id }) => id === dataset.row);
    if (name === 'key') {
      this.key = value.trim();
      this.offerGroups();
    } else if (row && (name === 'value' || name === 'share')) row[name] = value;
    else if (dataset.action === 'add-group') this.addRow('', '');
    else if (row) this.giveAllTo(row);
  }

  async run(): Promise<Report> {
    const split = { key: this.key, groups: this.groups };
    await changeSplit(this.seen, split);
    return { text: `The split of ${this.opened.name} is now ${splitText(split)}.` };
  }

  private get groups(): { value: string; percent: number | string }[] {
    return this.rows.flatMap(({ value, share }) => {
      const text = share.replace(',', '.').replace(/%\s*$/, '').trim();
      return text === '' ? [] : [{ value, percent: /^\d*\.?\d+$/.test(text) ? Number(text) : share }];
    });
  }

  /** Fills the rows with the values of the key. If no instance has that key, the rows stay as they were typed. */
  private offerGroups(): void {
    const groups = groupsOf(this.application, this.key);
    if (groups.length === 0 || this.key === this.offeredKey) return;
    this.offeredKey = this.key;
    this.rows = [];
    for (const group of groups) this.addRow(group.value, String(group.percent ?? ''));
  }

  private addRow(value: string, share: string): void {
    this.rows.push({ id: String(this.rowsMade++), value, share });
  }

  private giveAllTo(chosen: Row): void {
    for (const row of this.rows) {
      if (row.value === '' && row !== chosen) continue;
      row.share = row === chosen ? '100' : '0';
      // A field that has been typed into no longer follows its `value` attribute.
      const field = document.querySelector<HTMLInputElement>(`[name=share][data-row="${row.id}"]`);
      if (field) field.value = row.share;
    }
  }

  private rowOf({ id, value, share }: Row, index: number): Element {
    const group = groupsOf(this.application, this.key).find((each) => each.value === value);
    const name = value === '' ? `group ${index + 1}` : `${this.key}=${value}`;
    const shareField = { name: 'share', value: share, inputmode: 'decimal', placeholder: 'none' };
    return h(
      'div',
      { 'data-key': id },
      textField({
        name: 'value',
        value,
        'data-row': id,
        placeholder: 'Value',
        'aria-label': `Value of group ${index + 1}`,
      }),
      textField({ ...shareField, 'data-row': id, 'aria-label': `Share of ${name}`, autofocus: index === 0 }),
      h('span', {}, '%'),
      button('give-all', 'All', { 'data-row': id, 'aria-label': `All calls to ${name}` }),
      h('small', { class: !group?.up && 'alarming' }, value !== '' && sizeOf(group)),
    );
  }
}

/** Asks before a split is removed, since that lets in every instance that it holds out. */
export class SplitClearing extends SplitPrompt implements Prompt {
  readonly title: string = `Clear the split of ${this.opened.name}?`;

  get confirmation(): string | undefined {
    return this.application.split && 'Clear the split';
  }

  body(): Child {
    const { held } = this.application;
    return [
      h('p', {}, 'Calls are then shared between all instances that are up, whatever their version.'),
      this.changeWarning(),
      held > 0 && warning(`The split holds ${counted(held, 'instance')} out, which will get calls again.`),
    ];
  }

  async run(): Promise<Report> {
    await changeSplit(this.seen, undefined);
    return { text: `The split of ${this.opened.name} was cleared.` };
  }
}
