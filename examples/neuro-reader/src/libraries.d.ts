// The parts that are used here of libraries that bring no types for them.

declare module '@kitware/vtk.js/Filters/General/ImageMarchingCubes.js' {
  interface Numbers {
    getData(): Float32Array;
  }
  export function newInstance(options: { contourValue: number; mergePoints: boolean }): {
    setInputData(image: unknown): void;
    getOutputData(): { getPoints(): Numbers; getPolys(): Numbers };
  };
}

declare module '@kitware/vtk.js/Common/DataModel/ImageData.js' {
  export function newInstance(): {
    setDimensions(dims: number[]): void;
    getPointData(): { setScalars(array: unknown): void };
  };
}

declare module '@kitware/vtk.js/Common/Core/DataArray.js' {
  export function newInstance(options: { values: Float32Array }): unknown;
}

declare module 'sql.js' {
  export interface Database {
    exec(query: string, parameters: unknown[]): { values: unknown[][] }[];
    close(): void;
  }
  export default function start(): Promise<{ Database: new (bytes: Uint8Array) => Database }>;
}
