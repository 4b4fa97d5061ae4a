import { expect, test } from 'vitest';
import { nodePlatform } from '../../src/dispatcher/node/platform.js';
import { RecordReader, RecordWriter } from '../../src/service/records.js';
import { hex, specBlock } from '../support/spec.js';

const { ops } = nodePlatform;

function read(bytes) {
  const records = [];
  for (const reader = new RecordReader(ops, bytes); reader.next(); ) {
    const { kind, id, meta, payload } = reader;
    const header = kind === 1 ? reader.header(JSON.stringify) : '';
    records.push({ kind, id, header, meta, payload: Buffer.from(payload).toString('hex') });
  }
  return records;
}

test.each(specBlock('records').split('\n\n'))('records are as in the spec (%#)', (vector) => {
  const lines = vector.split('\n').map((line) => line.split('= '));
  const bytes = hex(lines.map(([wire]) => wire).join(''));
  if (lines[0][1] === 'malformed') return expect(() => read(bytes)).toThrow('cut short');
  const [records, writer] = [lines.map(([, json]) => JSON.parse(json)), new RecordWriter(ops)];
  for (const { kind, id, header, meta, payload } of records)
    writer.add(kind, id, header, meta, hex(payload), payload.length / 2);
  expect([Buffer.from(writer.take()), read(bytes)]).toEqual([bytes, records]);
});
