import { readHeaderFile } from '../base/header-file.js';
import { type Log, messageOf } from '../base/log.js';
import { pollFiles } from '../base/poll-files.js';
import type { ExporterConfig } from '../config/exporter-schema.js';
import type { Transport } from './batch.js';

/**
 * Adds the headers of `HeaderFiles` as a batch is sent, so that a backlog leaves under the newest value and no
 * spool holds one. They join the route's headers, which transports redact from what a backend says.
 */
export async function withHeaderFiles(
  { Name, HeaderFiles = {} }: ExporterConfig,
  open: () => Promise<Transport>,
  log: Log,
  onChange: () => void,
): Promise<Transport> {
  const files = Object.entries(HeaderFiles).map(([name, file]) => ({ header: name.toLowerCase(), file }));
  if (files.length === 0) return open();
  const read = (header: string, file: string) => {
    try {
      return readHeaderFile(file);
    } catch (error) {
      throw new Error(`HeaderFiles.${header} of the exporter ${Name} ${messageOf(error)}`);
    }
  };
  // Read first, so that a bad file leaves no connection open.
  const values = Object.fromEntries(files.map(({ header, file }) => [header, read(header, file)]));
  const transport = await open();
  const stops = files.map(({ header, file }) =>
    pollFiles(
      () => {
        const value = read(header, file);
        if (value === values[header]) return;
        values[header] = value;
        log.info({ exporter: Name, header, file }, 'reloaded a header file');
        onChange();
      },
      (detail) => log.warn({ exporter: Name, file, detail }, "the header's old value stays in force"),
    ),
  );
  return {
    send: (route, ...rest) => transport.send({ ...route, headers: { ...values, ...route.headers } }, ...rest),
    close() {
      for (const stop of stops) stop();
      return transport.close();
    },
  };
}
