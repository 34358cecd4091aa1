// Draws samples and servers. Dots are stamped into one pixel buffer, as a canvas call for each is too slow.

import { clamp } from "./flat.js";
import { channels } from "./palette.js";

/** A smooth-edged disc or ring, as each pixel's offset in the buffer and its opacity out of 256. */
function makeStamp(stride, radius, { hole = -1, opacity = 1 } = {}) {
  const reach = Math.ceil(radius);
  const pixels = [];
  for (let y = -reach; y <= reach; y++) {
    for (let x = -reach; x <= reach; x++) {
      const from = Math.hypot(x, y);
      const cover = clamp(Math.min(radius - from, from - hole) + 0.5, 0, 1);
      if (cover > 0.05) pixels.push(y * stride + x, Math.round(256 * cover * opacity));
    }
  }
  return Int32Array.from(pixels);
}

const pack = ([red, green, blue]) => (blue << 16) | (green << 8) | red;

const MARGIN = 24; // Device pixels around the view, so that no stamp needs clipping.

export class Dots {
  #image = null;
  #pixels = null;

  #clear(width, height) {
    if (this.#image?.width === width && this.#image.height === height) {
      this.#pixels.fill(0);
    } else {
      this.#image = new ImageData(width, height);
      this.#pixels = new Int32Array(this.#image.data.buffer);
    }
  }

  /** Lays a colour over what is there. Red and blue are mixed in one multiplication. */
  #press(stamp, centre, colour) {
    const pixels = this.#pixels;
    for (let index = 0; index < stamp.length; index += 2) {
      const at = centre + stamp[index];
      const cover = stamp[index + 1];
      const under = pixels[at];
      const alpha = cover + (((under >>> 24) * (256 - cover)) >> 8);
      const share = ((cover << 8) / alpha) | 0;
      const outer = (Math.imul(colour & 0xff00ff, share) + Math.imul(under & 0xff00ff, 256 - share)) >>> 8;
      const green = ((colour & 0xff00) * share + (under & 0xff00) * (256 - share)) >>> 8;
      pixels[at] = (Math.min(alpha, 255) << 24) | (outer & 0xff00ff) | (green & 0xff00);
    }
  }

  /** Replaces all that the canvas holds. */
  draw(context, view, { fleet, samples, topPrice, session }, layers, palette) {
    const ratio = context.canvas.width / view.width;
    const [width, height] = [context.canvas.width + 2 * MARGIN, context.canvas.height + 2 * MARGIN];
    const edge = MARGIN / 2;
    this.#clear(width, height);
    const centreOf = (u, v) => {
      const x = Math.round(view.x(u) * ratio) + MARGIN;
      const y = Math.round(view.y(v) * ratio) + MARGIN;
      return x >= edge && x < width - edge && y >= edge && y < height - edge ? y * width + x : 0;
    };

    const seen = { free: [], busy: [], prices: [] };
    for (const server of fleet.servers.values()) {
      const centre = centreOf(server.u, server.v);
      if (!centre) continue;
      (server.busy ? seen.busy : seen.free).push(centre);
      if (!server.busy) seen.prices.push(server.price);
    }
    const room = Math.sqrt((view.width * view.height) / (1 + seen.free.length + seen.busy.length));
    const radius = ratio * clamp(0.55 * Math.sqrt(room), 0.9, 5);

    if (layers.samples) {
      const stamp = makeStamp(width, Math.max(0.7 * ratio, 0.5 * radius), { opacity: 0.45 });
      const colour = pack(channels(palette.sample));
      for (const sample of samples) {
        const centre = centreOf(sample[0], sample[1]);
        if (centre) this.#press(stamp, centre, colour);
      }
    }
    if (layers.busy) {
      const stamp = makeStamp(width, radius, { hole: radius - 1.1 * ratio, opacity: 0.8 });
      const colour = pack(channels(palette.busy));
      for (const centre of seen.busy) this.#press(stamp, centre, colour);
    }
    if (layers.free) {
      const stamp = makeStamp(width, radius, { opacity: 0.92 });
      const priced = layers.prices && session.policy === "guided";
      const plain = pack(channels(priced ? palette.busy : palette.free));
      const shades = palette.prices.map(pack);
      const last = shades.length - 1;
      seen.free.forEach((centre, index) => {
        const shade = priced
          ? Math.min(last, Math.round((last * seen.prices[index]) / (topPrice || 1)))
          : NaN;
        this.#press(stamp, centre, shade >= 0 ? shades[shade] : plain);
      });
    }
    context.putImageData(this.#image, -MARGIN, -MARGIN);
  }
}
