// What the page is sent. tools/commands/node/monitor.cpp writes it.

/**
 * @typedef {object} Member As in `fawn cluster status --json`.
 * @property {string} id
 * @property {string} name
 * @property {string} address
 * @property {string[]} roles
 * @property {string} zone
 * @property {string} state
 * @property {boolean} voter
 * @property {number} share
 * @property {boolean} [full] Like the rest, missing if the node did not answer.
 * @property {number} [keys]
 * @property {number} [live_bytes]
 * @property {number} [copied_bytes]
 * @property {number} [copy_bytes_left]
 * @property {number} [copy_bytes_per_second]
 */

/**
 * @typedef {object} Range As in `fawn cluster ring --json`.
 * @property {string} first
 * @property {number} share
 * @property {boolean} writable
 * @property {string | null} frontend
 * @property {{name: string, phase: string}[]} chain
 * @property {string[]} holders
 * @property {string[]} wanted
 */

/**
 * @typedef {object} Traffic Of one front-end, since it started.
 * @property {number[]} gets A histogram, each bucket's bound twice the last.
 * @property {number[]} writes
 * @property {number} errors
 */

/**
 * @typedef {object} State
 * @property {string} version
 * @property {number} seconds On the server's steady clock.
 * @property {number} first_bound_us
 * @property {{health: string, epoch: number, settings: {replicas: number},
 *             ranges: {total: number, moving: number}, nodes: Member[]}} status
 * @property {Range[]} ranges Empty if there are too many to show.
 * @property {{time: string, text: string}[]} events The latest first.
 * @property {Record<string, Traffic>} traffic By node id.
 */

export {};
