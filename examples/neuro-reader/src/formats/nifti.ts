// NIfTI-1 and NIfTI-2, single or as a .hdr and .img pair, packed or not, read as nibabel reads them.
import { basename } from 'node:path';
import * as nifti from 'nifti-reader-js';
import { type Affine, affineOf, scaling } from '../geometry/affine.js';
import type { Grid, Image } from '../geometry/sampling.js';

const RGB = 128;
const ARRAY_OF_CODE = {
  2: Uint8Array,
  4: Int16Array,
  8: Int32Array,
  16: Float32Array,
  64: Float64Array,
  [RGB]: Uint8Array,
  256: Int8Array,
  512: Uint16Array,
  768: Uint32Array,
  1024: BigInt64Array,
  1280: BigUint64Array,
};

function headerOf(bytes: Buffer, path: string) {
  // Zeros in place of its extensions, which are of no use here and would lie beyond this copy.
  const start = new Uint8Array(1024);
  const version2 = bytes.length > 4 && [bytes.readInt32LE(0), bytes.readInt32BE(0)].includes(540);
  start.set(bytes.subarray(0, version2 ? 540 : 348));
  let header: ReturnType<typeof nifti.readHeader> | undefined;
  try {
    if (nifti.isNIFTI(start.buffer, true)) header = nifti.readHeader(start.buffer, true);
  } catch {
    // It has the mark of one, and no more.
  }
  if (!header) throw new Error(`${basename(path)} is not a NIfTI file`);
  const [rank = 0, ...lengths] = header.dims.map(Number);
  const dims = lengths.slice(0, rank);
  const offset = Number(header.vox_offset);
  if (
    rank < 1 ||
    rank > 7 ||
    ![offset, ...dims].every((each) => Number.isInteger(each) && each >= 0)
  )
    throw new Error(`${basename(path)} has a damaged header`);
  while (dims.length < 3) dims.push(1);
  const view = new DataView(start.buffer);
  const sform = (index: number): number =>
    version2
      ? view.getFloat64(400 + 8 * index, header.littleEndian)
      : view.getFloat32(280 + 4 * index, header.littleEndian);
  // The library prefers whichever has the higher code, where nibabel, SPM and FSL prefer the sform.
  let affine: Affine;
  if (header.sform_code > 0)
    affine = affineOf(Array.from({ length: 12 }, (_, index) => sform(index)));
  else if (header.qform_code > 0) affine = affineOf(header.getQformMat().flat());
  else {
    const sizes = header.pixDims
      .slice(1, 4)
      .map((size, axis) => (size || 1) * (axis === 0 ? -1 : 1));
    affine = scaling(
      sizes,
      sizes.map((size, axis) => (-size * ((dims[axis] as number) - 1)) / 2),
    );
  }
  return { header, dims, affine, offset };
}

export const niftiGrid: (bytes: Buffer, path: string) => Grid = headerOf;

/** `all` is the .img of a pair. */
export function niftiImage(bytes: Buffer, path: string, all = bytes): Image {
  const { header, dims, affine, offset } = headerOf(bytes, path);
  const { datatypeCode, scl_slope: slope, scl_inter: intercept, littleEndian } = header;
  const Kind = ARRAY_OF_CODE[datatypeCode as keyof typeof ARRAY_OF_CODE];
  if (!Kind)
    throw new Error(`${basename(path)} has voxels of the type ${datatypeCode}, which is not read`);
  const count = dims.reduce((product, size) => product * size, datatypeCode === RGB ? 3 : 1);
  const width = Kind.BYTES_PER_ELEMENT;
  if (offset + count * width > all.length) throw new Error(`${basename(path)} is cut short`);
  const own = Buffer.from(new Uint8Array(all.subarray(offset, offset + count * width)).buffer);
  if (!littleEndian && width > 1) own[`swap${8 * width}` as 'swap16']();
  const raw = new Kind(own.buffer as ArrayBuffer);
  if (datatypeCode === RGB)
    return { dims: [...dims, 3], affine, data: byColour(raw as Uint8Array) };
  const data =
    raw instanceof BigInt64Array || raw instanceof BigUint64Array
      ? Float64Array.from(raw as Iterable<bigint>, Number)
      : raw;
  if (!slope || !Number.isFinite(slope) || (slope === 1 && !intercept))
    return { dims, affine, data };
  const scaled = width > 2 ? new Float64Array(data) : new Float32Array(data);
  for (let index = 0; index < count; index++)
    scaled[index] = (scaled[index] as number) * slope + (intercept || 0);
  return { dims, affine, data: scaled };
}

/** All the red, then all the green, then all the blue. */
function byColour(pixels: Uint8Array): Uint8Array {
  const count = pixels.length / 3;
  return pixels.map(
    (_, index) => pixels[3 * (index % count) + Math.floor(index / count)] as number,
  );
}

/** A NIfTI-1 header and its voxels. With `pair`, the two go to a .hdr and an .img. */
export function encodeNifti({ dims, affine, data }: Image, pair = false): [Buffer, Buffer] {
  const header = Buffer.alloc(352);
  const [code] = Object.entries(ARRAY_OF_CODE).find(([, Kind]) => data instanceof Kind) ?? [];
  header.writeInt32LE(348, 0);
  for (let axis = 0; axis < 8; axis++) {
    header.writeInt16LE(axis === 0 ? dims.length : (dims[axis - 1] ?? 1), 40 + 2 * axis);
    header.writeFloatLE(
      axis >= 1 && axis <= 3
        ? Math.hypot(...affine.slice(0, 3).map((row) => row[axis - 1] as number))
        : 1,
      76 + 4 * axis,
    );
  }
  header.writeInt16LE(Number(code), 70);
  header.writeInt16LE(8 * data.BYTES_PER_ELEMENT, 72);
  header.writeFloatLE(pair ? 0 : header.length, 108);
  header.writeInt16LE(1, 254);
  for (const [index, value] of affine.flat().slice(0, 12).entries())
    header.writeFloatLE(value, 280 + 4 * index);
  header.write(pair ? 'ni1' : 'n+1', 344);
  return [header, Buffer.from(data.buffer, data.byteOffset, data.byteLength)];
}
