import { Dashboard } from './dashboard.js';
import { currentPlace, filtered } from './place.js';
import { restoreTheme, toggleTheme } from './theme.js';

restoreTheme();
const dashboard = new Dashboard(document.body);
const refresh = (): void => {
  void dashboard.refresh();
};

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
  // A click on the side panel's backdrop has the dialog element itself as its target, and closes the panel.
  if (target instanceof HTMLDialogElement && target.matches('.drawer')) target.close();
  const button = target instanceof Element && target.closest<HTMLElement>('[data-action]');
  if (button) act(button);
});

document.addEventListener('input', ({ target }) => {
  if (!(target instanceof HTMLInputElement)) return;
  // Changing the URL's fragment triggers a refresh through `hashchange`. `replace` keeps the browser from
  // adding a history entry for each letter typed.
  location.replace(filtered(currentPlace(), { q: target.value }));
});

document.addEventListener('keydown', (event) => {
  if (event.key !== '/' || event.target instanceof HTMLInputElement) return;
  event.preventDefault();
  document.querySelector('input')?.focus();
});

document.addEventListener('visibilitychange', () => {
  if (!document.hidden) refresh();
});
addEventListener('hashchange', refresh);
refresh();
