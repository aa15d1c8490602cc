// Storage for oidc-provider. Its own forgets the oldest of 1,000 entries, which would lose logins.

export class Store {
  #entries = new Map();

  async upsert(id, payload) {
    this.#entries.set(id, payload);
  }

  async find(id) {
    return this.#entries.get(id);
  }

  async findByUid(uid) {
    return [...this.#entries.values()].find((entry) => entry.uid === uid);
  }

  async findByUserCode(userCode) {
    return [...this.#entries.values()].find((entry) => entry.userCode === userCode);
  }

  async consume(id) {
    const entry = this.#entries.get(id);
    if (entry) entry.consumed = Math.floor(Date.now() / 1000);
  }

  async destroy(id) {
    this.#entries.delete(id);
  }

  async revokeByGrantId(grantId) {
    for (const [id, entry] of this.#entries) {
      if (entry.grantId === grantId) this.#entries.delete(id);
    }
  }
}
