const REPEAT_MS = 600;
const SAME_SPOT_PX = 12;

/**
 * Makes a double click, a double tap or a held Enter key count once. The first press changes the page, so the second
 * would land on whatever has moved under the pointer: the next row's button, or the button that confirms a dialog.
 */
export function ignoreRepeats(): void {
  let last: MouseEvent | undefined;
  const drop = (event: Event): void => {
    event.preventDefault();
    event.stopPropagation();
  };
  const onClick = (event: MouseEvent): void => {
    // A click that the keyboard caused has a `detail` of 0, and no position.
    if (event.detail === 0) return;
    if (last && isRepeat(last, event)) return drop(event);
    const control = event.target instanceof Element && event.target.closest('button:not(.theme), .pager a');
    last = control ? event : undefined;
  };
  const onKey = (event: KeyboardEvent): void => {
    if (event.repeat && event.key === 'Enter' && !(event.target instanceof HTMLTextAreaElement)) drop(event);
  };
  addEventListener('click', onClick, { capture: true });
  addEventListener('keydown', onKey, { capture: true });
}

function isRepeat(first: MouseEvent, second: MouseEvent): boolean {
  // The system counts the clicks of a mouse at the speed that its user has chosen. Taps are not always counted.
  if (second.detail > 1) return true;
  const distance = Math.hypot(second.clientX - first.clientX, second.clientY - first.clientY);
  return distance < SAME_SPOT_PX && second.timeStamp - first.timeStamp < REPEAT_MS;
}
