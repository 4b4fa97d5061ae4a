import { expect, test } from 'vitest';
import { texts } from '../../support/hubs.js';
import { MARKUP, openConsole } from './page.js';

test('a topic and the bus are watched and published to, and a request shows its replies', async () => {
  const { peer, hub, button, field, sees, show } = await openConsole();
  const other = await peer('other');
  const subscription = await other.subscribe('orders');
  await other.respond('count', async function* (request) {
    yield `one ${request.text()}`;
    yield Uint8Array.of(0xff, 0);
  });
  await show('Messages');
  await field('Topic to watch').fill('frames/*');
  await button('Watch topic').click();
  await sees('Watching frames/*');
  await other.publish('frames/1', MARKUP);
  await sees(MARKUP, field('Arrivals'));

  await field('Topic to watch').fill('brief');
  await button('Watch topic').click();
  await sees('Watching brief');
  for (let count = 0; count < 10; count++) {
    const publisher = await other.publisher('brief');
    await publisher.send('one');
    await publisher.end();
  }
  await sees('10 messages');

  await field('Topic to publish to').fill('orders');
  await field('Message').fill('two teas');
  await button('Publish').click();
  expect(await texts(subscription, 1)).toEqual(['two teas']);

  await button('Watch the bus').click();
  await sees('Watching the bus');
  await field('Publish to').selectOption('bus');
  await button('Publish').click();
  await sees('The message is not JSON');
  await field('Message').fill('{"subject": 7}');
  await button('Publish').click();
  await sees('{"subject": 7}', field('Arrivals'));
  expect(hub.bus.getLastMessage().message).toEqual({ subject: 7 });

  await field('Request name').fill('count');
  await field('Request payload').fill('please');
  await button('Send request').click();
  for (const text of ['one please', 'ff 00 (2 B, not text)']) await sees(text, field('Replies'));
  await field('Request name').fill('nobody');
  await button('Send request').click();
  await sees('Nobody responds to "nobody"');
});

test('a page that watches the bus holds up no sender when its link is cut', async () => {
  const { peer, nginx, button, sees, seesInTheEnd, show } = await openConsole();
  const sender = await peer('sender');
  await show('Messages');
  await button('Watch the bus').click();
  await sees('Watching the bus');
  await nginx.close();
  for (let count = 0; count < 200; count++)
    await sender.bus.send({ count, more: 'x'.repeat(100_000) });
  await nginx.start();
  await seesInTheEnd('{"count":199,');
  await sees(/\d+ messages skipped/);
});
