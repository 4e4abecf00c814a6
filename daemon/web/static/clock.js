// Which time is shown, and which span the tracks cover. Nothing here draws or asks the server.
//
// The cursor is live, `at` a time of the past, or so many seconds `ahead` of the newest frame.
// The tracks end at the newest frame and go on into the forecast, unless `end` pins them.

import { clamp } from "./browser.js";

const FUTURE_SHARE = 0.2; // of the tracks' width; the forecast has a scale of its own
const PLAY_SECONDS = 20; // in which playing crosses the tracks

export class Clock {
  at = null;
  ahead = null;
  end = null;
  span = null; // seconds, or null for all
  horizon = 0;
  newest = null;
  extent = null; // the store's earliest and latest times
  interval = 0; // usual seconds between frames
  playing = false;

  get isLive() {
    return this.at === null && this.ahead === null;
  }

  get high() {
    return this.end ?? this.newest ?? 0;
  }

  get low() {
    const start = Math.max(this.high - (this.span ?? Infinity), this.extent?.[0] ?? -9e9);
    return Math.min(start, this.high - (this.interval || 1));
  }

  // The share of the width that the past has.
  get past() {
    return this.horizon && this.end === null ? 1 - FUTURE_SHARE : 1;
  }

  // Longer than this without a frame is a gap.
  get pause() {
    return 5 * this.interval + 0.5;
  }

  share(time) {
    return (this.past * (time - this.low)) / (this.high - this.low);
  }

  shareAhead(seconds) {
    return this.past + ((1 - this.past) * seconds) / this.horizon;
  }

  get cursor() {
    return this.ahead === null ? this.share(this.at ?? this.newest) : this.shareAhead(this.ahead);
  }

  goLive() {
    Object.assign(this, { at: null, ahead: null, end: null, playing: false });
  }

  goTo(time) {
    Object.assign(this, { at: time, ahead: null });
    if (time <= this.high && (time >= this.low || this.low === this.extent?.[0])) return;
    this.end = this.span ? time + this.span / 2 : Math.max(time, this.high);
    if (time <= this.newest && this.end >= this.newest) this.end = null;
  }

  goAhead(seconds) {
    Object.assign(this, { at: null, ahead: clamp(seconds, 0, this.horizon), end: null });
  }

  scrub(share, slack) {
    this.playing = false;
    if (this.end === null && (Math.abs(share - this.past) < slack || (share > this.past && !this.horizon))) this.goLive();
    else if (share > this.past && this.past < 1) this.goAhead((this.horizon * (share - this.past)) / (1 - this.past));
    else Object.assign(this, { at: this.low + clamp(share / this.past, 0, 1) * (this.high - this.low), ahead: null });
  }

  // The tracks stop following before the cursor would slide off them.
  setNewest(time) {
    const before = this.high;
    this.newest = time;
    if (this.at !== null && this.end === null && this.at < time - (this.span ?? Infinity)) this.end = before;
  }

  setSpan(span) {
    Object.assign(this, { span, end: null });
    if (!span && this.extent?.[1] > this.newest + this.pause + 60) this.end = this.extent[1]; // a clock went back
    if (this.at !== null) this.goTo(this.at);
  }

  shift(spans) {
    const end = Math.max(this.high + spans * (this.high - this.low), (this.extent?.[0] ?? -Infinity) + this.span);
    const last = Math.max(this.extent?.[1] ?? -Infinity, this.newest);
    this.end = end >= this.newest && last <= this.newest + this.pause + 60 ? null : Math.min(end, last);
    Object.assign(this, { at: clamp(this.at ?? this.high, this.low, this.high), ahead: null, playing: false });
  }

  play() {
    if (this.isLive || this.ahead === this.horizon) this.goTo(this.low);
    this.playing = true;
  }

  // `next` is the time of the frame after the one shown, so that a gap is skipped.
  advance(seconds, next) {
    const share = seconds / PLAY_SECONDS;
    if (this.ahead !== null) {
      this.goAhead(this.ahead + (share * this.horizon) / FUTURE_SHARE);
      this.playing = this.ahead < this.horizon;
      return;
    }
    let time = this.at + share * (this.high - this.low);
    if (next - time > this.pause) time = next;
    if (next != null && (time < this.newest || this.at > this.newest)) this.goTo(time);
    else if (this.horizon) this.goAhead(0);
    else this.goLive();
  }
}
