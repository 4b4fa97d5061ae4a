// A second project, laid out otherwise. Its apps are the same.
import { BY_TOOL } from './layouts.js';
import NeuroReader from './reader.js';

export default class ByToolReader extends NeuroReader {
  protected override readonly paths = BY_TOOL;
}
