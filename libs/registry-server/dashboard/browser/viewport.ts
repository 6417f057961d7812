import type { Place } from './place.js';

const LIST = '.card:is(.instances, .events)';

/** Scrolls to the start of the results when they are other results than before, such as the next page. */
export function followMove(from: Place, to: Place): void {
  const differs = (...fields: (keyof Place)[]): boolean => fields.some((field) => from[field] !== to[field]);
  if (differs('view', 'app', 'q', 'status', 'group')) {
    const toolbar = document.querySelector('.toolbar');
    if (differs('view', 'app')) scrollTo(0, 0);
    else if (toolbar && toolbar.getBoundingClientRect().top < 0) toolbar.scrollIntoView();
  } else if (differs('page')) {
    document.querySelector(LIST)?.scrollIntoView();
    focusList();
  }
  if (differs('appPage')) document.querySelector('.applications ul')?.scrollTo(0, 0);
}

/**
 * Scrolls to the selected application on a narrow screen, where the applications stand in one row. Returns false if
 * its link is not on the page.
 */
export function revealApplication(): boolean {
  const link = document.querySelector('.applications ul [aria-current]');
  const row = link?.closest('ul');
  if (!link || !row) return false;
  const [inner, outer] = [link.getBoundingClientRect(), row.getBoundingClientRect()];
  if (inner.left < outer.left || inner.right > outer.right) row.scrollLeft += inner.left - outer.left;
  return true;
}

/**
 * Runs `update`, and moves the focus to the list's heading if the element that had it is gone, as when a row leaves
 * the filter. The keyboard would otherwise start again from the top of the page.
 */
export function keepingFocus(update: () => void): void {
  const focused = document.activeElement;
  update();
  if (focused?.isConnected === false && document.activeElement === document.body) focusList();
}

function focusList(): void {
  document.querySelector<HTMLElement>(`${LIST} h2`)?.focus({ preventScroll: true });
}
