const KEY = 'muster-theme';

/**
 * Applies the light or dark theme that the user last chose. Without a choice, the page follows the system's
 * theme. A browser may refuse access to `localStorage`, in which case the choice is simply not remembered.
 */
export function restoreTheme(): void {
  try {
    document.documentElement.dataset.theme = localStorage.getItem(KEY) ?? '';
  } catch {}
}

export function toggleTheme(): void {
  const { dataset } = document.documentElement;
  const dark = dataset.theme ? dataset.theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
  dataset.theme = dark ? 'light' : 'dark';
  try {
    localStorage.setItem(KEY, dataset.theme);
  } catch {}
}
