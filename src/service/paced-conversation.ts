import type { Channel } from '../dispatcher/channel.js';
import type { Account } from './account.js';
import { answer, Conversation, type Turn } from './conversation.js';
import type { Counterpart } from './operations.js';

/** So many of one peer's conversations cannot fill a turn of the event loop, and go on without waiting for turns. */
const FEW_CONVERSATIONS = 4;

class PacedConversation extends Conversation {
  override turn: Turn = () => this.account.turn();

  constructor(
    channel: Channel,
    private readonly account: Account,
  ) {
    super(channel);
  }

  override read(): Promise<Uint8Array | undefined> {
    return this.#paced(super.read());
  }

  override write(bytes: Uint8Array): Promise<void> {
    return this.#paced(super.write(bytes));
  }

  #paced<Result>(step: Promise<Result>): Promise<Result> {
    return this.account.conversations > FEW_CONVERSATIONS ? step.finally(this.turn) : step;
  }
}

/** As `answer`. Each step of a peer's conversations waits for its turn, when it has many. */
export function answerInTurns(
  { dispatcher, account }: Counterpart,
  name: string,
  talk: Parameters<typeof answer>[2],
): void {
  if (!account) {
    answer(dispatcher, name, talk);
    return;
  }
  const counted: typeof talk = async (conversation, incoming) => {
    try {
      if (++account.conversations > FEW_CONVERSATIONS) await account.turn();
      await talk(conversation, incoming);
    } finally {
      account.conversations--;
    }
  };
  answer(dispatcher, name, counted, (channel) => new PacedConversation(channel, account));
}
