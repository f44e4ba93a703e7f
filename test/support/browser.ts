import { chromium } from 'playwright-core';
import { onCleanUp } from './cleanup.js';
import { program } from './programs.js';

export const CHROMIUM = program('chromium');

export async function newPage(options = {}) {
  const browser = await chromium.launch({
    executablePath: CHROMIUM,
    args: ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'],
  });
  onCleanUp(() => browser.close());
  return browser.newPage(options);
}
