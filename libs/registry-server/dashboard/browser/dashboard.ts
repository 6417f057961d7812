import { fetchSnapshot, type InstanceName, setOutOfService, type Snapshot } from './api.js';
import { confirmationOf, detailOf } from './dialogs.js';
import { h, show } from './dom.js';
import { layout, titleOf } from './layout.js';
import { currentPlace } from './place.js';

const REFRESH_MS = 2000;
/**
 * After a refresh, the page waits this many times as long as the refresh took, but at least `REFRESH_MS` and
 * at most `SLOWEST_REFRESH_MS`. A costly search is thus repeated less often, and an open page takes only a
 * small share of the registry's time.
 */
const IDLE_PER_BUSY = 20;
const SLOWEST_REFRESH_MS = 15_000;
const TOAST_MS = 6000;

/** Runs the dashboard in the browser: it holds the page's state, and fetches fresh data every few seconds. */
export class Dashboard {
  private readonly root = h('div');
  private readonly detail = h('div');
  private readonly drawer = h(
    'dialog',
    { class: 'drawer', 'aria-labelledby': 'detail-title' },
    this.detail,
  ) as HTMLDialogElement;
  private readonly question = h('dialog', {
    class: 'question',
    'aria-labelledby': 'confirm-title',
  }) as HTMLDialogElement;
  private readonly toast = h('p', { class: 'toast', role: 'alert' });
  private snapshot: Snapshot | undefined;
  private opened: InstanceName | undefined;
  private request: AbortController | undefined;
  private refreshTimer: number | undefined;
  private toastTimer: number | undefined;

  constructor(parent: Element) {
    parent.append(this.root, this.drawer, this.question, this.toast);
    show(this.root, layout(currentPlace(), undefined, undefined));
    this.drawer.addEventListener('close', () => {
      if (this.drawer.open) return;
      this.opened = undefined;
      parent.append(this.toast);
    });
  }

  /**
   * Fetches and shows the data for the current URL, and schedules the next refresh. A refresh that is still
   * running is aborted, because its answer may be for a view that the user has left.
   */
  async refresh(): Promise<void> {
    clearTimeout(this.refreshTimer);
    this.request?.abort();
    this.request = new AbortController();
    const { signal } = this.request;
    const place = currentPlace();
    const began = performance.now();
    const outcome = await fetchSnapshot(place, this.opened, signal).catch((error: Error) => error);
    if (signal.aborted) return;
    const failed = outcome instanceof Error;
    const pauseMs = failed ? 0 : Math.min(SLOWEST_REFRESH_MS, IDLE_PER_BUSY * (performance.now() - began));
    this.refreshTimer = setTimeout(
      () => {
        if (!document.hidden) void this.refresh();
      },
      Math.max(REFRESH_MS, pauseMs),
    );

    if (!failed) {
      this.snapshot = outcome;
      document.title = titleOf(outcome);
      if (this.opened) show(this.detail, detailOf(this.opened, outcome.detail));
    }
    show(this.root, layout(place, this.snapshot, failed ? outcome.message : undefined));
    const search = this.root.querySelector('input');
    const { q = '' } = currentPlace();
    if (search && search.value !== q) search.value = q;
  }

  open(name: InstanceName): void {
    this.opened = name;
    show(this.detail, detailOf(name, undefined));
    // Move the toast into the dialog, because everything outside a modal dialog is dimmed and hidden from
    // screen readers.
    this.drawer.append(this.toast);
    this.drawer.showModal();
    void this.refresh();
  }

  askToTakeOut(name: InstanceName): void {
    show(this.question, confirmationOf(name));
    this.question.showModal();
  }

  async setOutOfService(name: InstanceName, out: boolean): Promise<void> {
    this.question.close();
    try {
      await setOutOfService(name, out);
      this.say(out ? `${name.id} was taken out of service.` : `${name.id} was put back.`);
    } catch (error) {
      this.say(`That did not work. ${(error as Error).message}.`);
    }
    await this.refresh();
  }

  private say(text: string): void {
    clearTimeout(this.toastTimer);
    this.toast.textContent = text;
    this.toastTimer = setTimeout(() => {
      this.toast.textContent = '';
    }, TOAST_MS);
  }
}
