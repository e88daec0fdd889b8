import { isDate } from 'node:util/types';

/** A request may have read the clock this long before its statement is sent. */
const RECENT_MS = 10_000;
const HOUR_MS = 3_600_000;
const TIMESTAMP = /(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d)?)(\.\d+)?\s?(Z|[+-]\d\d(?::?\d\d)?)?/g;
const EPOCH = /^\d{10}(\d{3}|\.\d+)?$/;

/**
 * Whether a value of a statement was made from the application's clock: the present moment as a date, text or a number, or
 * a whole number of hours from it, as "a week ago" is.
 */
export function holdsPresentMoment(value: unknown, now: number): boolean {
  if (Array.isArray(value)) return value.some((item) => holdsPresentMoment(item, now));
  if (isDate(value)) return holdsPresentMoment(value.toJSON(), now);
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'bigint') return false;
  const text = String(value);
  const isNear = (time: number): boolean => Math.abs(now - time) < RECENT_MS;
  if (EPOCH.test(text)) return isNear(Number(text)) || isNear(Number(text) * 1000);
  if (!text.includes(':')) return false;
  for (const [, day, time, fraction = '', zone] of text.matchAll(TIMESTAMP)) {
    const local = `${day}T${time}${fraction}`;
    const moment = Date.parse(local + (zone?.length === 3 ? `${zone}:00` : (zone ?? 'Z')));
    if (isNear(moment) || (!zone && isNear(Date.parse(local)))) return true;
    // A time that somebody has chosen rarely has milliseconds.
    const sinceHour = (((now - moment) % HOUR_MS) + HOUR_MS) % HOUR_MS;
    if (Number(fraction) > 0 && sinceHour < RECENT_MS / 2) return true;
  }
  return false;
}
