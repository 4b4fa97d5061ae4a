import { type DataRequest, openReader } from 'muxline/data';
import { FREESURFER } from './layouts.js';
import NeuroReader from './reader.js';

/** Braviz's names for two of FreeSurfer's volumes. */
const FILE_OF_NAME = new Map([
  ['image mri', 'orig'],
  ['label aparc', 'aparc+aseg'],
]);

/** Serves $SUBJECTS_DIR as it is. */
export default class FreeSurferReader extends NeuroReader {
  protected override readonly paths = FREESURFER;

  protected override async respell(given: DataRequest): Promise<DataRequest> {
    const request = await super.respell(given);
    const name = FILE_OF_NAME.get(`${request.kind} ${request.options.name}`.toLowerCase());
    return name ? { ...request, options: { ...request.options, name } } : request;
  }
}

/** A reader that is set up by the hosts file alone. */
export function autoReader(): Promise<FreeSurferReader> {
  return openReader('muxline-neuro/freesurfer') as Promise<FreeSurferReader>;
}
