import { Dashboard } from './dashboard.js';
import { currentPlace, filtered } from './place.js';
import { restoreTheme, toggleTheme } from './theme.js';

restoreTheme();
const dashboard = new Dashboard(document.body);
const refresh = (): void => void dashboard.refresh();

function act(button: HTMLElement): void {
  const { action, app = '', id = '' } = button.dataset;
  if (action === 'open') dashboard.open({ app, id });
  else if (action === 'take-out') dashboard.askToTakeOut({ app, id });
  else if (action === 'confirm') void dashboard.setOutOfService({ app, id }, true);
  else if (action === 'put-back') void dashboard.setOutOfService({ app, id }, false);
  else if (action === 'close') button.closest('dialog')?.close();
  else if (action === 'skip') document.querySelector<HTMLElement>('.instances :is(button, a)')?.focus();
  else if (action === 'theme') toggleTheme();
}

document.addEventListener('click', ({ target }) => {
  // A click on a dialog itself, and not on its content, is one on its backdrop.
  if (target instanceof HTMLDialogElement && target.matches('.drawer')) target.close();
  const button = target instanceof Element && target.closest<HTMLElement>('[data-action]');
  if (button) act(button);
});

document.addEventListener('input', ({ target }) => {
  if (!(target instanceof HTMLInputElement)) return;
  // The refresh follows from the change of the fragment. Replacing it keeps each letter out of the history.
  location.replace(filtered(currentPlace(), { q: target.value }));
});

document.addEventListener('keydown', (event) => {
  if (event.key !== '/' || event.target instanceof HTMLInputElement) return;
  event.preventDefault();
  document.querySelector('input')?.focus();
});

document.addEventListener('visibilitychange', () => document.hidden || refresh());
addEventListener('hashchange', refresh);
refresh();
