// Images of any format. That is told by the content, since a link may lead to a file of any name.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { constants, gunzipSync } from 'node:zlib';
import { affineOf } from '../geometry/affine.js';
import type { Grid, Image } from '../geometry/sampling.js';
import { Cursor } from './cursor.js';
import { niftiGrid, niftiImage } from './nifti.js';

const MGH_HEADER_BYTES = 284;
const ARRAY_OF_MGH_TYPE = {
  0: Uint8Array,
  1: Int32Array,
  3: Float32Array,
  4: Int16Array,
  10: Uint16Array,
};
/** What FreeSurfer takes where a header has no geometry: voxel sizes, three directions, and the centre. */
const CONFORMED = [1, 1, 1, -1, 0, 0, 0, 0, -1, 0, 1, 0, 0, 0, 0];
/** More than any header takes, packed or not. */
const HEADER_BYTES = 16 * 1024;

function bytesOf(path: string, headerOnly = false): Buffer {
  const bytes = readFileSync(path);
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes;
  try {
    return headerOnly
      ? gunzipSync(bytes.subarray(0, HEADER_BYTES), { finishFlush: constants.Z_SYNC_FLUSH })
      : gunzipSync(bytes);
  } catch (error) {
    throw new Error(`${basename(path)} cannot be unpacked: ${(error as Error).message}`);
  }
}

/** Its version is 1. Newer releases put flags in the bytes above that. */
const isMgh = (bytes: Buffer): boolean => bytes[0] === 0 && bytes[3] === 1;

function mghHeader(file: Cursor): Grid & { type: number } {
  const [, nx = 0, ny = 0, nz = 0, frames = 0, type = 0] = new Int32Array(file.swapped(7, 4));
  if (Math.min(nx, ny, nz, frames) < 0) throw file.fault('has a damaged header');
  const placed = file.take(2).readInt16BE() > 0;
  const numbers = placed ? new Float32Array(file.swapped(15, 4)) : CONFORMED;
  const at = (index: number): number => numbers[index] as number;
  const rows = [0, 1, 2].flatMap((row) => {
    const [x = 0, y = 0, z = 0] = [0, 1, 2].map((axis) => at(axis) * at(3 + 3 * axis + row));
    return [x, y, z, at(12 + row) - (x * nx + y * ny + z * nz) / 2];
  });
  return { dims: frames === 1 ? [nx, ny, nz] : [nx, ny, nz, frames], affine: affineOf(rows), type };
}

export function readGrid(path: string): Grid {
  const bytes = bytesOf(path, true);
  const { dims, affine } = isMgh(bytes)
    ? mghHeader(new Cursor(path, bytes))
    : niftiGrid(bytes, path);
  return { dims: dims.slice(0, 3), affine };
}

/** `dataPath` is the .img of a pair. */
export function readImage(path: string, dataPath?: string): Image {
  const bytes = bytesOf(path);
  if (!isMgh(bytes)) return niftiImage(bytes, path, dataPath ? bytesOf(dataPath) : bytes);
  const file = new Cursor(path, bytes);
  const { dims, affine, type } = mghHeader(file);
  const Kind = ARRAY_OF_MGH_TYPE[type as keyof typeof ARRAY_OF_MGH_TYPE];
  if (!Kind) throw file.fault(`has voxels of the type ${type}, which is not read`);
  file.take(MGH_HEADER_BYTES - file.at);
  const count = dims.reduce((product, size) => product * size);
  return { dims, affine, data: new Kind(file.swapped(count, Kind.BYTES_PER_ELEMENT)) };
}
