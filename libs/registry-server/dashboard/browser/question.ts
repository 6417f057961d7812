import { UnseenStateError } from './api.js';
import { type Child, h, show } from './dom.js';
import { reasonOf } from './format.js';
import { button } from './widgets.js';

/** What came of a change. `problems` has a line for each instance that did not end up as it was meant to. */
export interface Report {
  readonly text: string;
  readonly problems?: readonly string[];
}

/** The content of one dialog. It holds what the operator has typed, so the dialog can be drawn again at any time. */
export interface Prompt {
  readonly title: string;
  /** The label of the button that makes the change. There is no such button while it is `undefined`. */
  readonly confirmation: string | undefined;
  /** Settles when the prompt has fetched what it shows. */
  readonly loading?: Promise<unknown>;
  body(): Child;
  /** Follows an edit of one of the prompt's fields, or a press of one of its buttons. */
  follow?(control: HTMLElement): void;
  /** Makes the change. It resolves with `undefined` if the operator must look at the dialog again first. */
  run(): Promise<Report | undefined>;
  /** Takes over the present state after the registry has refused `run`, so that the next `run` confirms that state. */
  review(refusal: UnseenStateError): Promise<void> | void;
}

interface Asked {
  readonly prompt: Prompt;
  isBusy?: boolean;
  refusal?: string;
  report?: Report;
}

/** The modal dialog in which an operator confirms a change. It stays open, with the reason, if the change is refused. */
export class Question {
  readonly dialog = h('dialog', {
    class: 'question',
    'aria-labelledby': 'confirm-title',
  }) as HTMLDialogElement;
  private asked: Asked | undefined;
  private outage: string | undefined;

  constructor(
    private readonly say: (text: string) => void,
    private readonly refresh: () => Promise<void>,
  ) {
    this.dialog.addEventListener('submit', (event) => {
      event.preventDefault();
      if (this.asked) void this.confirm(this.asked);
    });
    this.dialog.addEventListener('input', ({ target }) => this.follow(target as HTMLElement));
    this.dialog.addEventListener('click', ({ target }) => {
      const control = (target as Element).closest<HTMLElement>('[data-action]');
      if (control?.dataset.action === 'cancel') this.close();
      else if (control) this.follow(control);
    });
  }

  ask(prompt: Prompt): void {
    const asked: Asked = { prompt };
    this.asked = asked;
    this.dialog.replaceChildren();
    this.draw(asked);
    this.dialog.showModal();
    if (document.activeElement instanceof HTMLInputElement) document.activeElement.select();
    void prompt.loading
      ?.catch((error: unknown) => {
        asked.refusal = reasonOf(error);
      })
      .then(() => this.render(this.outage));
  }

  close(): void {
    this.dialog.close();
  }

  render(outage: string | undefined): void {
    this.outage = outage;
    if (this.asked && this.dialog.open) this.draw(this.asked);
  }

  private follow(control: HTMLElement): void {
    if (!this.asked) return;
    this.asked.prompt.follow?.(control);
    this.asked.refusal = undefined;
    this.draw(this.asked);
  }

  private async confirm(asked: Asked): Promise<void> {
    if (asked.isBusy || asked.report || asked.prompt.confirmation === undefined) return;
    asked.isBusy = true;
    asked.refusal = undefined;
    this.draw(asked);
    try {
      asked.report = await this.run(asked.prompt);
    } catch (error) {
      asked.refusal = reasonOf(error);
    }
    asked.isBusy = false;
    const { report, refusal } = asked;
    const isShown = this.asked === asked && this.dialog.open;
    if (isShown && report && !report.problems?.length) this.close();
    if (report) this.say(report.text);
    else if (refusal && !isShown) this.say(refusal);
    this.render(this.outage);
  }

  private async run(prompt: Prompt): Promise<Report | undefined> {
    try {
      return await prompt.run();
    } catch (error) {
      if (!(error instanceof UnseenStateError)) throw error;
      await this.refresh();
      await prompt.review(error);
      const advice = prompt.confirmation === undefined ? '' : ' Confirm again if you still want this.';
      throw new Error(`Nothing was changed. ${reasonOf(error)}${advice}`, { cause: error });
    }
  }

  private draw({ prompt, isBusy, refusal, report }: Asked): void {
    const confirmation = report ? undefined : prompt.confirmation;
    const outcome = report && [h('p', {}, report.text), names(report.problems ?? [])];
    const submit = { type: 'submit', class: 'primary', 'data-key': 'confirm', 'aria-disabled': isBusy };
    show(
      this.dialog,
      h(
        'form',
        {},
        h('h2', { id: 'confirm-title' }, report ? 'Not all went as planned' : prompt.title),
        h('div', { 'data-key': report ? 'outcome' : 'body' }, outcome ?? prompt.body()),
        this.outage !== undefined &&
          h('p', { class: 'notice DOWN', 'data-key': 'outage' }, `Not live. ${this.outage}.`),
        refusal !== undefined &&
          h('p', { class: 'notice DOWN', role: 'alert', 'data-key': 'refusal' }, refusal),
        h(
          'footer',
          {},
          // A request that has been sent cannot be called back, so the button must not promise that.
          button('cancel', isBusy || confirmation === undefined ? 'Close' : 'Cancel'),
          confirmation !== undefined && h('button', submit, isBusy ? 'Working…' : confirmation),
        ),
      ),
    );
    // The button that had the focus is gone once there is nothing left to confirm.
    if (this.dialog.open && document.activeElement === document.body)
      this.dialog.querySelector<HTMLElement>('[data-action=cancel]')?.focus();
  }
}

/** Creates a list of instances that scrolls if it is long. */
export function names(lines: readonly string[]): Element {
  const items = lines.map((line) => h('li', {}, line));
  return h('ul', { class: 'names', tabindex: 0, 'aria-label': 'Instances' }, items);
}
