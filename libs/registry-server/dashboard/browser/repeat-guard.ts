const REPEAT_MS = 600;
const SAME_SPOT_PX = 12;

/**
 * Makes a double click, a double tap, or a doubled or held Enter key count once. The first press changes the page, so
 * the second would land on the next row's button, or confirm something that the operator has not read.
 */
export function ignoreRepeats(): void {
  let last: MouseEvent | undefined;
  let lastEnter: KeyboardEvent | undefined;
  const drop = (event: Event): void => {
    event.preventDefault();
    event.stopPropagation();
  };
  const onClick = (event: MouseEvent): void => {
    // A click that the keyboard caused has a `detail` of 0, and no position.
    if (event.detail === 0) return;
    lastEnter = undefined;
    if (last && isRepeat(last, event)) return drop(event);
    const control = event.target instanceof Element && event.target.closest('button:not(.theme), .pager a');
    last = control ? event : undefined;
  };
  const onKey = (event: KeyboardEvent): void => {
    const isEnter = event.key === 'Enter' && !(event.target instanceof HTMLTextAreaElement);
    if (isEnter && (event.repeat || (lastEnter && isSecondEnter(lastEnter, event)))) return drop(event);
    lastEnter = isEnter ? event : undefined;
  };
  // Text can be pasted with no key, and an Enter that follows is not a repeat.
  addEventListener('input', () => {
    lastEnter = undefined;
  });
  addEventListener('click', onClick, { capture: true });
  addEventListener('keydown', onKey, { capture: true });
}

/** The second press is either where the first was, or in the field that the first has given the focus to. */
function isSecondEnter(first: KeyboardEvent, { target, timeStamp }: KeyboardEvent): boolean {
  const isSamePlace = target === first.target || target instanceof HTMLInputElement;
  return isSamePlace && timeStamp - first.timeStamp < REPEAT_MS;
}

function isRepeat(first: MouseEvent, second: MouseEvent): boolean {
  // The system counts the clicks of a mouse at the speed that its user has chosen. Taps are not always counted.
  if (second.detail > 1) return true;
  const distance = Math.hypot(second.clientX - first.clientX, second.clientY - first.clientY);
  return distance < SAME_SPOT_PX && second.timeStamp - first.timeStamp < REPEAT_MS;
}
