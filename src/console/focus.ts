const CONTROL = ':is(button, input):enabled';

/** When the control that has the keyboard's focus goes or is disabled, the focus moves to what is nearest. */
export function keepFocus(): void {
  let focused: HTMLElement | undefined;
  let nearby: (Element | null | undefined)[] = [];
  addEventListener('focusin', ({ target }) => {
    focused = target as HTMLElement;
    const row = focused.closest('tr, li');
    const beside = [row?.nextElementSibling, row?.previousElementSibling];
    nearby = [
      ...beside.map((other) => other?.querySelector(CONTROL)),
      ...['form', '.card', 'section'].map((box) => focused?.closest(box)),
    ];
  });
  // One who has clicked elsewhere wants no focus back.
  addEventListener('pointerdown', ({ target }) => {
    if (!focused?.contains(target as Node)) focused = undefined;
  });
  new MutationObserver(() => {
    if (!focused || (focused.isConnected && !focused.matches(':disabled'))) return;
    const next = nearby.find((each) => each?.isConnected && !each.matches(':disabled'));
    focused = undefined;
    if (!(next instanceof HTMLElement)) return;
    if (!next.matches(CONTROL)) next.tabIndex = -1;
    next.focus({ preventScroll: true });
  }).observe(document.body, { subtree: true, childList: true, attributeFilter: ['disabled'] });
}
