// The hub's figures in Prometheus's text format. They are gathered when asked for, and cost nothing
// in between.
import type { GatewayHost } from '../gateways/host.js';
import type { Reception } from '../transport/node/reception.js';

export const METRICS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** One value, or a value for each set of labels. */
type Samples = number | [labels: string, value: number][];

export function metricsOf(
  { sessions, refusals }: Reception,
  hub: GatewayHost,
  longPolls: number,
): string {
  const totals = sessions.totals();
  let streams = 0;
  let buffered = 0;
  let inFlight = 0;
  for (const session of sessions.all) {
    const stats = session.stats();
    streams += new Set(stats.streams.map(({ id }) => id)).size;
    buffered += stats.bufferedBytes;
    inFlight += stats.bytesInFlight;
  }
  const { user, system } = process.cpuUsage();
  const byCode: Samples = [...refusals].map(([code, count]) => [`{code="${code}"}`, count]);
  const linked = [...hub.hubs.others.values()].filter((other) => other?.dispatcher.connected);
  return [
    metric('muxline_connections', 'Clients that are connected', sessions.connected),
    metric('muxline_parked_sessions', 'Sessions that wait for a resume', sessions.parked.size),
    metric('muxline_open_streams', 'Streams under way', streams),
    metric('muxline_buffered_bytes', 'Received and not yet taken by a handler', buffered),
    metric('muxline_unacknowledged_bytes', 'Sent and not yet acknowledged', inFlight),
    metric('muxline_long_polls', 'Requests that wait for a message of the bus', longPolls),
    metric('muxline_linked_hubs', 'Other hubs that are connected', linked.length),
    metric(
      'muxline_degraded',
      'One while the hub is cut off from its group',
      hub.trouble() ? 1 : 0,
    ),
    metric('muxline_sessions_total', 'Sessions begun', totals.sessions),
    metric('muxline_resumes_total', 'Sessions resumed after a cut', totals.resumes),
    metric('muxline_failed_sessions_total', 'Sessions that ended in an error', totals.failures),
    metric('muxline_refusals_total', 'Clients and requests turned away', byCode),
    metric('muxline_sent_bytes_total', 'Frame bytes sent', totals.bytesSent),
    metric('muxline_received_bytes_total', 'Frame bytes received', totals.bytesReceived),
    metric('process_resident_memory_bytes', 'Resident memory', residentBytes()),
    metric('process_cpu_seconds_total', 'User and system processor time', (user + system) / 1e6),
  ].join('');
}

/** Asking takes a descriptor. Without one there is no sample, and the other metrics are wanted all the more. */
function residentBytes(): Samples {
  try {
    return process.memoryUsage.rss();
  } catch {
    return [];
  }
}

function metric(name: string, help: string, samples: Samples): string {
  const type = name.endsWith('_total') ? 'counter' : 'gauge';
  const rows = typeof samples === 'number' ? [['', samples]] : samples;
  const lines = rows.map(([labels, value]) => `${name}${labels} ${value}\n`);
  return `# HELP ${name} ${help}.\n# TYPE ${name} ${type}\n${lines.join('')}`;
}
