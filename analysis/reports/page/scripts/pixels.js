// The panel that shows the clicked pixels: their curves, and their values in every map.

const MOST_PICKED = 6; // more do not fit side by side in the table

class PixelPanel {
  constructor(panel) {
    Object.assign(this, { panel, views: [], picked: [] });
    this.plot = panel.querySelector(".curves");
    this.logarithmic = panel.querySelector("input");
    this.logarithmic.onchange = () => this.draw();
    panel.querySelector("button").onclick = () => this.show([]);
  }

  // A stack shows its own curves. A map shows those of the movie, or else of a stack in time.
  stackFor(view) {
    if (view.chart.kind === "stack") return view;
    const inTime = this.views.filter((other) => ["s", "frames"].includes(other.chart.along?.unit) && other.sharesAxes(view));
    return inTime.find((other) => other.figure.closest("#movie")) ?? inTime[0];
  }

  pick(view, place, adding) {
    const kept = adding && this.source?.sharesAxes(view) ? this.picked.slice(1 - MOST_PICKED) : [];
    const stack = this.stackFor(view);
    if (stack !== this.stack) this.logarithmic.checked = stack?.chart.curveScale === "log";
    Object.assign(this, { source: view, stack });
    this.show([...kept, place]);
  }

  show(picked) {
    this.picked = picked;
    this.panel.hidden = !picked.length;
    this.draw();
    for (const view of this.views.filter((each) => each.listening)) {
      const { x, y } = this.marks(view);
      Plotly.restyle(view.plot, { x: [x], y: [y] }, view.plot.data.length - 1);
    }
  }

  // The trace that marks the clicked pixels on a map.
  marks(view) {
    const places = this.source?.sharesAxes(view) ? this.picked : [];
    return {
      x: places.map((place) => place.x),
      y: places.map((place) => place.y),
      mode: "markers",
      marker: { size: 9, color: look.lines, line: { color: "white", width: 1.5 } },
      hoverinfo: "skip",
    };
  }

  line(place, colour) {
    const { values, residuals, along } = this.stack.chart;
    const offset = this.stack.offsetOf(place);
    const through = (stack) => along.values.map((_, n) => (offset < 0 ? NaN : stack[n * this.stack.size + offset]));
    const y = through(values);
    const fitted = residuals && through(residuals).map((residual, n) => y[n] - residual);
    return { x: along.values, y, fitted, colour, dots: Boolean(fitted), label: this.source.describe(place) };
  }

  draw() {
    if (!this.picked.length) return;
    this.fillTable();
    this.plot.hidden = this.logarithmic.parentElement.hidden = !this.stack;
    if (!this.stack) return;
    const { along, label, unit, residuals } = this.stack.chart;
    const scale = this.logarithmic.checked ? "log" : "linear";
    const lines = this.picked.map((place, n) => this.line(place, look.lines[n]));
    const mostlyPositive = lines.every(({ y }) => y.filter((value) => value <= 0).length < y.length / 4);
    const chart = {
      title: residuals ? "dots: measured; lines: fitted" : "",
      lines,
      labels: [along.label, label, unit ? `residual (${unit})` : "residual"],
      scales: [scale, mostlyPositive ? scale : "linear"],
      residuals: Boolean(residuals),
      legend: false,
    };
    drawCurves(this.plot, chart, this.plot.clientWidth, 280);
  }

  fillTable() {
    const maps = this.views.filter((view) => view.chart.kind === "map" && view.sharesAxes(this.source));
    const flagged = this.views.find((view) => view.chart.flagsHaveWords && view.sharesAxes(this.source));
    const rows = new Map([["place", (place) => this.source.describe(place).replace(", ", "\n")]]);
    for (const view of maps) {
      rows.set([view.chart.title, view.chart.label].filter(Boolean).join(": "), (place) => short(view.valueAt(place), view.digits));
    }
    if (flagged) rows.set("flags", (place) => flagged.flagWords(place).replaceAll(", ", "\n") || "none");
    const table = this.panel.querySelector("table");
    table.replaceChildren();
    for (const [name, read] of rows) {
      const row = table.insertRow();
      element("th", row, { textContent: name });
      this.picked.forEach((place, n) => {
        const cell = element("td", row, { textContent: read(place) });
        if (name === "place") cell.style.color = look.lines[n];
      });
    }
  }
}
