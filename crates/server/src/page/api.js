// The routes that the page reads, and their shapes as /openapi.json gives them.

/**
 * @typedef {object} Limit
 * @property {string} id
 * @property {string} type
 * @property {number | null} hard
 * @property {number | null} soft
 * @property {number | null} setpoint
 * @property {number | null} usage
 * @property {number | null} age
 * @property {number | null} forecast
 * @property {number} share
 * @property {boolean} binding
 * @property {string | null} reason
 * @property {string | null} warning
 * @property {string | null} suspect
 * @property {number} heavy_share
 * @property {Account[]} accounts
 *
 * @typedef {object} Account
 * @property {string} service
 * @property {string | null} mode
 * @property {number} cost
 * @property {number} duration
 * @property {string} basis
 * @property {number} share
 *
 * @typedef {object} Dcdn
 * @property {string} name
 * @property {string} state
 * @property {number | null} valid_for
 * @property {number} priority
 * @property {number} delegated_rate
 * @property {Limit[]} limits
 *
 * @typedef {object} Choice
 * @property {string} dcdn
 * @property {string} reason
 * @property {number | null} tier
 * @property {number | null} asked
 * @property {number | null} achieved
 * @property {number} rate
 *
 * @typedef {{route: number | null, footprints: string, rate: number, choices: Choice[]}} Route
 * @typedef {{name: string, rate: number, routes: Route[]}} Service
 *
 * @typedef {object} Source
 * @property {string | null} dcdn
 * @property {string} kind
 * @property {string} location
 * @property {string | null} error
 * @property {string[]} warnings
 *
 * @typedef {object} Status
 * @property {string} version
 * @property {boolean} ready
 * @property {number} time
 * @property {Dcdn[]} dcdns
 * @property {Service[]} services
 * @property {{dropped: number} | null} decision_log
 * @property {Source[]} sources
 * @property {{connected: boolean, routers: number} | null} fleet
 * @property {string[]} hosts
 * @property {{ dcdn: string, target: string | null, healthy: boolean, cause: string | null }[]} health
 * @property {boolean} probes_in_doubt
 * @property {{ dcdn: string, footprint: string | null, ends_in: number | null }[]} drains
 * @property {string[]} stalled
 * @property {{ dcdn: string, place: string, cause: string | null }[]} unsaved_drains
 * @property {string | null} reload_error
 *
 * @typedef {{time: number, usage: number | null, forecast: number | null}} Point
 * @typedef {{dcdn: string, index: number, points: Point[]}} Series
 *
 * @typedef {object} Verdict
 * @property {string} name
 * @property {string} verdict
 * @property {string} detail
 * @property {Limit[]} limits
 * @property {{capability: string, path: string, covers: boolean, steps: string[]}[]} footprints
 *
 * @typedef {object} Explanation
 * @property {string} client
 * @property {string} service
 * @property {number | null} route
 * @property {string | null} dcdn
 * @property {string} target
 * @property {string} reason
 * @property {string} scope
 * @property {Verdict[]} dcdns
 */

export class Unauthorised extends Error {}

/** @param {string} token Kept for this tab only. */
export function useToken(token) {
  sessionStorage.setItem("token", token);
}

/**
 * @template T
 * @param {string} route
 * @returns {Promise<T>}
 */
export async function get(route) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(route, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    cache: "no-store",
    signal: AbortSignal.timeout(5000),
  });
  const body = await response.json();
  if (response.status === 401) throw new Unauthorised(body.detail);
  if (!response.ok) throw new Error(body.detail);
  return body;
}
