// A session's servers, as last heard. `version` rises with every change.

import { flatten } from "../map/flat.js";

export class Fleet {
  servers = new Map();
  version = 0;
  /** Whether a server has come free or moved since prices were read. Events carry no price. */
  unpriced = false;

  put({ id, location, status, price }) {
    this.version++;
    if (status === "offline") {
      this.servers.delete(id);
      return;
    }
    const [u, v] = flatten(location, "servers", id);
    this.servers.set(id, { id, location, u, v, busy: status === "busy", price: price ?? NaN });
    this.unpriced ||= price === undefined && status === "free";
  }

  /** Keeps the price of a server that only moved, until a better one is read. */
  update(server) {
    const price = this.servers.get(server.id)?.price;
    this.put({ ...server, price });
    this.unpriced = true;
  }

  occupy({ server_id, server_location }) {
    this.put({ id: server_id, location: server_location, status: "busy" });
  }

  reprice(listed) {
    this.version++;
    for (const { id, price } of listed) {
      const server = this.servers.get(id);
      if (server && !server.busy) server.price = price ?? NaN;
    }
  }

  /** The price at the top of the colour scale: the 98th percentile, so that a few cannot flatten it. */
  topPrice() {
    const all = Float64Array.from(this.servers.values(), (server) => server.price);
    const prices = all.filter((price) => price >= 0).sort();
    return prices[Math.floor(0.98 * prices.length)] || prices.at(-1) || 0;
  }
}
