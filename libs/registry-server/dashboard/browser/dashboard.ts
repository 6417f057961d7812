import type { ApplicationView, InstanceDetail, Overview } from '../views.js';
import { fetchDetail, fetchOverview, fetchSnapshot, type Snapshot } from './api.js';
import { h, show } from './dom.js';
import { detailOf } from './instance-panel.js';
import { layout, outageBanner, titleOf } from './layout.js';
import { currentPlace, hrefOf, listOf, openedAt, type Place } from './place.js';
import { Poll } from './poll.js';
import { Question } from './question.js';
import { followMove, keepingFocus, revealApplication } from './viewport.js';

/**
 * The overview costs the registry next to nothing, so it is fetched at a steady pace whatever else is shown. The page
 * is no longer live as soon as one is late.
 */
const STEADY = { lateMs: 2500, slowestMs: 0 };
/** The previous list stays for this long while the next is fetched, so that the page does not flicker with each key. */
const ADAPTIVE = { lateMs: 600, slowestMs: 15_000 };
const TOAST_MS = 10_000;

/** Runs the dashboard in the browser: it keeps the data for the current URL fresh, and shows it. */
export class Dashboard {
  private readonly root = h('div');
  private readonly panel = h('div');
  private readonly drawer = h(
    'dialog',
    { class: 'drawer', 'aria-labelledby': 'detail-title' },
    this.panel,
  ) as HTMLDialogElement;
  private readonly toast = h('p', { class: 'toast', role: 'alert' });
  private readonly changed = (): void => keepingFocus(() => this.render());
  private readonly overview = new Poll<Overview>(fetchOverview, STEADY, this.changed);
  private readonly list = new Poll<Snapshot>(
    (signal) => fetchSnapshot(listOf(currentPlace()), signal),
    ADAPTIVE,
    this.changed,
  );
  private readonly detail = new Poll<InstanceDetail | null | undefined>(
    async (signal) => {
      const opened = openedAt(currentPlace());
      return opened && fetchDetail(opened, signal);
    },
    STEADY,
    this.changed,
  );
  readonly question: Question = new Question(
    (text) => this.report(text),
    () => this.refresh(),
  );
  private shown: Place = listOf(currentPlace());
  /** The application whose link was last scrolled into view. It is done once, so that the user can scroll away. */
  private revealed: string | undefined;
  private toastTimer: number | undefined;

  constructor(private readonly parent: Element) {
    parent.append(this.root, this.drawer, this.question.dialog, this.toast);
    // Escape closes a dialog without a change of the URL, and the next refresh would then open it again.
    this.drawer.addEventListener('cancel', () => this.closeDrawer());
    // Some browsers leave out `cancel` if the user has not clicked anything yet, as after opening a shared link.
    this.drawer.addEventListener('close', () => {
      if (!this.drawer.open && openedAt(currentPlace())) this.closeDrawer();
    });
    this.render();
  }

  /** The place of the rows that are on the screen. It lags behind the URL while the next rows are being fetched. */
  get shownPlace(): Place {
    return this.shown;
  }

  get application(): ApplicationView | undefined {
    return this.list.value?.fleet?.application;
  }

  get instance(): InstanceDetail | undefined {
    return this.detail.value ?? undefined;
  }

  async refresh(): Promise<void> {
    await Promise.all([this.overview.refresh(), this.list.refresh(), this.detail.refresh()]);
  }

  /** Follows a change of the URL. A dialog that was opened for the previous place is closed. */
  navigate(): void {
    this.question.close();
    this.detail.value = undefined;
    void this.list.refresh();
    void this.detail.refresh();
    this.changed();
  }

  closeDrawer(): void {
    location.assign(hrefOf(listOf(currentPlace())));
  }

  /** Says that a change is under way, until `report` says what came of it. */
  announce(text: string): void {
    clearTimeout(this.toastTimer);
    this.toast.textContent = text;
  }

  /** Says what came of a change, and fetches the state that it has left. */
  report(text: string): void {
    this.announce(text);
    this.toastTimer = setTimeout(() => {
      this.toast.textContent = '';
    }, TOAST_MS);
    void this.refresh();
  }

  private render(): void {
    const { overview, list } = this;
    const wanted = listOf(currentPlace());
    const silence = overview.isLate ? 'The registry does not answer' : undefined;
    const outage = overview.failure ?? silence ?? list.failure;
    // Rows are only ever shown under the filters that found them.
    const isCurrent = list.value !== undefined && hrefOf(list.value.place) === hrefOf(wanted);
    const snapshot = isCurrent || (outage === undefined && !list.isLate) ? list.value : undefined;
    const place = snapshot?.place ?? wanted;
    show(this.root, layout(place, overview.value, snapshot, outage));
    document.title = titleOf(overview.value, outage);
    document.body.classList.toggle('stale', outage !== undefined);
    const search = this.root.querySelector('input');
    if (search && search.value !== (wanted.q ?? '')) search.value = wanted.q ?? '';
    if (snapshot) {
      followMove(this.shown, place);
      if (place.app !== this.revealed && revealApplication()) this.revealed = place.app;
      this.shown = place;
    }
    this.renderDrawer(outage);
    this.question.render(outage);
  }

  private renderDrawer(outage: string | undefined): void {
    const opened = openedAt(currentPlace());
    const { value: overview } = this.overview;
    if (opened) {
      const banner = outageBanner(outage ?? this.detail.failure, overview);
      show(this.panel, banner, detailOf(opened, this.detail.value, overview));
    }
    if (this.drawer.open === (opened !== undefined)) return;
    // The toast moves into the dialog, because everything outside a modal dialog is dimmed and hidden from screen
    // readers.
    (opened ? this.drawer : this.parent).append(this.toast);
    if (opened) this.drawer.showModal();
    else this.drawer.close();
  }
}
