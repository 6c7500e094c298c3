// The little that the three plots need of a canvas: scales, grids, lines and labels.

const styles = getComputedStyle(document.documentElement);
export const colour = (name) => styles.getPropertyValue(`--${name}`).trim();

export function scale(from, to, start, end, bend = (value) => value) {
  const [low, high] = [bend(from), bend(to)];
  const place = (value) => start + ((bend(value) - low) / (high - low || 1)) * (end - start);
  return Object.assign(place, { from, to, start, end });
}

export function multiples(from, to, step) {
  const first = Math.ceil(from / step - 1e-9);
  return Array.from({ length: Math.floor(to / step + 1e-9) - first + 1 }, (_, n) => (first + n) * step);
}

// 1, 2 or 5 times a power of ten, so that the range holds at most about `count` steps.
export function roundStep(range, count) {
  const power = 10 ** Math.floor(Math.log10(range / count));
  return power * [1, 2, 5, 10].find((times) => range / (power * times) <= count * 1.001);
}

export class Chart {
  // `draw` is called with this chart whenever it must be painted again.
  constructor(canvas, draw) {
    Object.assign(this, { canvas, draw, pen: canvas.getContext("2d"), pointer: null });
    new ResizeObserver(() => this.paint()).observe(canvas.parentElement);
    canvas.onpointermove = canvas.onpointerleave = (event) => {
      this.pointer = event.type === "pointermove" ? event.offsetX : null;
      this.paint();
    };
  }

  paint() {
    const { canvas, pen } = this;
    [this.width, this.height] = [canvas.parentElement.clientWidth, canvas.parentElement.clientHeight];
    // In whole pixels, or the browser would blur it to fit.
    Object.assign(canvas.style, { width: `${this.width}px`, height: `${this.height}px` });
    [canvas.width, canvas.height] = [this.width * devicePixelRatio, this.height * devicePixelRatio];
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: `10.5px ${colour("figures")}`, textBaseline: "middle", lineJoin: "round" });
    this.draw(this);
  }

  // A null among the points lifts the pen.
  line(points, name, width = 1, dashes = []) {
    this.trace(points);
    Object.assign(this.pen, { strokeStyle: colour(name), lineWidth: width });
    this.pen.setLineDash(dashes);
    this.pen.stroke();
  }

  area(points, name, opacity) {
    this.trace(points);
    this.fill(name, opacity);
  }

  box(left, top, right, bottom, name, opacity = 1) {
    this.area([[left, top], [right, top], [right, bottom], [left, bottom]], name, opacity);
  }

  dot(x, y, radius, name, opacity = 1) {
    this.pen.beginPath();
    this.pen.arc(x, y, radius, 0, 2 * Math.PI);
    this.fill(name, opacity);
  }

  text(words, x, y, textAlign = "left", name = "dim") {
    Object.assign(this.pen, { textAlign, fillStyle: colour(name) });
    this.pen.fillText(words, x, y);
  }

  // Runs of [words, colour] on a backing, from the left.
  caption(x, y, ...runs) {
    for (const [words, name] of runs) {
      const width = this.pen.measureText(`${words}  `).width;
      this.box(x - 4, y - 8, x + width - 4, y + 8, "panel");
      this.text(words, x, y, "left", name);
      x += width;
    }
  }

  nothing(words) {
    this.text(words, this.width / 2, this.height / 2, "center");
  }

  across(x, y, values, format, onRight = false) {
    for (const value of values) {
      const at = Math.round(y(value)) + 0.5;
      this.line([[x.start, at], [x.end, at]], "line");
      this.text(format(value), onRight ? x.end + 7 : x.start - 7, at, onRight ? "left" : "right");
    }
  }

  along(x, y, values, format) {
    for (const value of values) {
      const at = Math.round(x(value)) + 0.5;
      this.line([[at, y.start], [at, y.end]], "raised");
      if (format && at > 24) this.text(format(value), at, y.start + 12, "center");
    }
  }

  within(x, y, draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(x.start, y.end - 1, x.end - x.start + 1, y.start - y.end + 2);
    this.pen.clip();
    draw();
    this.pen.restore();
  }

  trace(points) {
    this.pen.beginPath();
    points.forEach((point, index) => point && this.pen[points[index - 1] ? "lineTo" : "moveTo"](...point));
  }

  fill(name, opacity) {
    Object.assign(this.pen, { fillStyle: colour(name), globalAlpha: opacity });
    this.pen.fill();
    this.pen.globalAlpha = 1;
  }
}
