// uPlot makes a number format as it loads, and so throws if the browser's language is no valid tag, as `en-US@posix` is not.
try {
  Intl.getCanonicalLocales(navigator.language);
} catch {
  Object.defineProperty(navigator, 'language', { value: 'en' });
}

export {};
