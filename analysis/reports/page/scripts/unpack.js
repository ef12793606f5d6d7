// Undoes what packing.py did.

const ESCAPE = -128;
const NO_VALUE = -(2 ** 30);
const TYPES = { float64: Float64Array, float32: Float32Array, int32: Int32Array };

async function inflate(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let n = 0; n < bytes.length; n++) bytes[n] = letters.charCodeAt(n);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

function fromPlanes(buffer, Type) {
  const planes = new Uint8Array(buffer);
  const width = Type.BYTES_PER_ELEMENT;
  const count = planes.length / width;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < width; plane++) {
    for (let n = 0; n < count; n++) bytes[n * width + plane] = planes[plane * count + n];
  }
  return new Type(bytes.buffer);
}

function fromSteps(small, large, steps) {
  const values = new Float32Array(small.length);
  const pixels = small.length / steps.length;
  let escapes = 0;
  steps.forEach((step, image) => {
    let level = 0;
    for (let n = image * pixels; n < (image + 1) * pixels; n++) {
      level += small[n] === ESCAPE ? large[escapes++] : small[n];
      values[n] = level === NO_VALUE ? NaN : level * step;
    }
  });
  return values;
}

async function unpackArray(packed) {
  const buffer = await inflate(packed.bytes);
  if (packed.type !== "steps") return fromPlanes(buffer, TYPES[packed.type]);
  return fromSteps(new Int8Array(buffer), new Int32Array(await inflate(packed.large)), packed.steps);
}

// Returns the charts, with each reference to an array replaced by that array.
async function unpackCharts(content) {
  const arrays = await Promise.all(content.arrays.map(unpackArray));
  const revive = (_, item) => (item?.packed === undefined ? item : arrays[item.packed]);
  return JSON.parse(JSON.stringify(content.charts), revive);
}

async function loadPlotly() {
  const script = document.createElement("script");
  const bytes = await inflate(document.getElementById("plotly").textContent);
  script.textContent = new TextDecoder().decode(bytes);
  document.head.append(script);
}
