// The report's data, unpacked. Positions are fractions of the chart's width, from its top left.
"use strict";

const ARRAYS = { i1: Int8Array, u2: Uint16Array, u4: Uint32Array, f4: Float32Array, f8: Float64Array };

function unpack(_name, value) {
  if (!value?.dtype) return value;
  const bytes = Uint8Array.from(atob(value.base64), (letter) => letter.charCodeAt(0));
  return new ARRAYS[value.dtype](bytes.buffer);
}

/** Tracks or eddies: a ragged array, with an index of the rows on each frame. */
class Paths {
  constructor(columns, frames) {
    Object.assign(this, columns);
    this.start = new Uint32Array(this.size.length + 1);
    this.owner = new Uint32Array(this.frame.length);
    this.size.forEach((size, path) => {
      this.start[path + 1] = this.start[path] + size;
      this.owner.fill(path, this.start[path], this.start[path + 1]);
    });
    this.rowsOn = Array.from({ length: frames }, () => []);
    this.frame.forEach((frame, row) => this.rowsOn[frame].push(row));
  }

  rowsOf(path) {
    return Array.from({ length: this.size[path] }, (_, number) => this.start[path] + number);
  }

  /** The row of a path on a frame, or undefined if it has none. */
  rowOf(path, frame) {
    return this.rowsOf(path).find((row) => this.frame[row] === frame);
  }

  /** An eddy keeps one polarity. A track has one for each row. */
  polarityAt(row) {
    return this.polarity[this.outline ? this.owner[row] : row];
  }
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent, unpack);
const tracks = new Paths(data.tracks, data.labels.length);
const eddies = data.eddies && new Paths(data.eddies, data.labels.length);
