import type { ServiceAction, ServiceStep } from '../views.js';
import { Dashboard } from './dashboard.js';
import { MetadataEditor } from './metadata-editor.js';
import { currentPlace, filtered, hrefOfInstance } from './place.js';
import { ignoreRepeats } from './repeat-guard.js';
import { carryOut, setsOverrideUp } from './service-report.js';
import { ServicePrompt } from './service-prompt.js';
import { SplitClearing, SplitEditor } from './split-editor.js';
import { restoreTheme, toggleTheme } from './theme.js';

restoreTheme();
ignoreRepeats();
const dashboard = new Dashboard(document.body);

async function takeStep(app: string, id: string, step: ServiceStep): Promise<void> {
  const target = { app, id, step };
  // Removing an override only undoes what an operator did, so it is not confirmed.
  if (step === 'take-out' || setsOverrideUp(step))
    return dashboard.question.ask(ServicePrompt.forOne(target));
  dashboard.announce(`Removing the override of ${id}…`);
  dashboard.report((await carryOut([target])).text);
}

function act(button: HTMLElement): void {
  const { question, application, instance, shownPlace } = dashboard;
  const { action, app = '', id = '', step, entry } = button.dataset;
  if (action === 'open') location.assign(hrefOfInstance(currentPlace(), { app, id }));
  else if (action === 'close') dashboard.closeDrawer();
  else if (action === 'step') void takeStep(app, id, step as ServiceStep);
  else if (action === 'bulk') question.ask(ServicePrompt.forList(step as ServiceAction, shownPlace));
  else if (action === 'metadata' && instance)
    question.ask(new MetadataEditor(instance, () => dashboard.instance, entry));
  else if (action === 'split' && application)
    question.ask(new SplitEditor(application, () => dashboard.application));
  else if (action === 'clear-split' && application)
    question.ask(new SplitClearing(application, () => dashboard.application));
  else if (action === 'skip') document.querySelector<HTMLElement>('.instances tbody button')?.focus();
  else if (action === 'theme') toggleTheme();
}

document.addEventListener('click', ({ target }) => {
  // A click on the side panel's backdrop has the dialog element itself as its target, and closes the panel.
  if (target instanceof HTMLDialogElement && target.matches('.drawer')) dashboard.closeDrawer();
  const button = target instanceof Element && target.closest<HTMLElement>('[data-action]');
  if (button) act(button);
});

document.addEventListener('input', ({ target }) => {
  if (!(target instanceof HTMLInputElement) || target.id !== 'search') return;
  // Changing the URL's fragment triggers a refresh through `hashchange`. `replace` keeps the browser from
  // adding a history entry for each letter typed.
  location.replace(filtered(currentPlace(), { q: target.value }));
});

document.addEventListener('keydown', (event) => {
  if (event.key !== '/' || (event.target instanceof Element && event.target.closest('input, dialog'))) return;
  event.preventDefault();
  document.getElementById('search')?.focus();
});

document.addEventListener('visibilitychange', () => {
  if (!document.hidden) void dashboard.refresh();
});
addEventListener('hashchange', () => dashboard.navigate());
void dashboard.refresh();
