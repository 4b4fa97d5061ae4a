import { expect } from 'vitest';
import { launchChromium } from '../../../bench/rig/chromium.js';
import { join as joinHub } from '../../../src/index.js';
import { closeLater, scratchFolder } from '../../support/cleanups.js';
import { site, TOKEN, tls } from '../site.js';

export const MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>';

/** Any script error, breach of the page's policy, or load of anything else fails the test. */
export async function openPage(url, beforeLoad = undefined) {
  const browser = closeLater(await launchChromium(scratchFolder(), tls.cert));
  const page = await browser.newPage();
  const faults = [];
  page.on('pageerror', (error) => faults.push(error));
  page.on(
    'console',
    (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  page.on('request', (request) => request.isNavigationRequest() || faults.push(request.url()));
  closeLater({ close: () => expect(faults).toEqual([]) });
  if (beforeLoad) await page.addInitScript(beforeLoad);
  await page.goto(url);
  const button = (name) => page.getByRole('button', { name, exact: true });
  const field = (name) => page.getByLabel(name, { exact: true });
  const sees = (text, within = page, options = {}) =>
    within.getByText(text).filter({ visible: true }).first().waitFor(options);
  /** For the end of megabytes of work, which only the test's own limit bounds. */
  const seesInTheEnd = (text, within = page) => sees(text, within, { timeout: 0 });
  const show = (name) => page.getByRole('link', { name }).click();
  const signIn = async (token) => {
    await field('Token').fill(token);
    await page.keyboard.press('Enter');
  };
  return { page, button, field, sees, seesInTheEnd, show, signIn };
}

/** Behind nginx, with TLS, a path prefix and a token. */
export async function openConsole(hubOptions = {}, { beforeLoad = undefined, token = TOKEN } = {}) {
  const served = await site({
    heartbeatMs: 900,
    resumeWindowMs: 60_000,
    closeTimeoutMs: 500,
    ...hubOptions,
  });
  const opened = await openPage(`https://${served.host}/muxline`, beforeLoad);
  await opened.signIn(token);
  await opened.sees(/^Connected$/);
  const peer = async (name) => closeLater(await joinHub(served.hub.url, { name, token: TOKEN }));
  return { ...served, ...opened, peer };
}
