import './language.js';
import { render } from 'preact';
import { keepFocus } from './focus.js';
import { Shell } from './shell.js';

keepFocus();
render(<Shell />, document.body);
