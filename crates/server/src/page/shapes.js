// The API's documents, as /openapi.json gives them. Only the type checker reads this file.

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
 * @property {number} keeps
 * @property {string | null} reason
 * @property {string | null} warning
 * @property {string | null} suspect
 * @property {number} heavy_share
 * @property {Account[]} accounts
 * @property {string | null} override
 * @property {{in: number, hard: number} | null} falls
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
 * @property {number} moved
 * @property {Limit[]} limits
 *
 * @typedef {object} Choice
 * @property {string} dcdn
 * @property {string} reason
 * @property {number | null} tier
 * @property {number | null} asked
 * @property {number | null} achieved
 * @property {number} rate
 * @property {number} spill_rate
 *
 * @typedef {object} Route
 * @property {number | null} route
 * @property {string} footprints
 * @property {Choice[]} choices
 * @property {string | null} override
 * @property {string[]} overrides
 * @property {"met" | "missed" | null} split
 *
 * @typedef {{name: string, hosts: string[], routes: Route[]}} Service
 *
 * @typedef {object} Source
 * @property {string | null} dcdn
 * @property {string} kind
 * @property {string} location
 * @property {string | null} error
 * @property {string[]} warnings
 *
 * @typedef {object} Health
 * @property {string} dcdn
 * @property {string | null} target
 * @property {boolean} healthy
 * @property {boolean} unproven
 * @property {string | null} cause
 * @property {string[] | null} footprints
 * @property {number | null} ends_in
 * @property {string | null} actor
 *
 * @typedef {{name: string, dcdn: string, footprint: string | null, services: string[] | null}} Drain
 * @typedef {{place: string, cause: string | null}} Unsaved
 *
 * @typedef {object} CohortQuality
 * @property {string} dcdn
 * @property {string} cohort
 * @property {string} state
 * @property {number} viewers
 * @property {number | null} throughput
 * @property {number | null} stalled
 * @property {string} evidence
 * @property {string | null} action
 *
 * @typedef {object} Quality
 * @property {"steer" | "observe"} mode
 * @property {number} viewers
 * @property {{name: string, poor: number, degraded: number, world: CohortQuality}[]} dcdns
 * @property {CohortQuality[]} demoted
 *
 * @typedef {object} Bill
 * @property {string} name
 * @property {string} period_end
 * @property {"measured" | "estimated" | "partial" | "empty"} meter
 * @property {number} bytes
 * @property {number} estimated_bytes
 * @property {number} estimated_seconds
 * @property {boolean} readings_overdue
 * @property {number | null} commit_bytes
 * @property {number} unused_commit_bytes
 * @property {boolean} commit_at_risk
 * @property {number} cost
 * @property {number} forecast_bytes
 * @property {number} forecast_cost
 * @property {string | null} held
 * @property {string | null} warning
 *
 * @typedef {object} Billing
 * @property {string | null} currency
 * @property {"off" | "waiting" | "steering"} steering
 * @property {number} cost
 * @property {number} forecast_cost
 * @property {number} saved
 * @property {number} forecast_saved
 * @property {Bill[]} dcdns
 * @property {{members: {dcdn: string, configured: number, share: number}[]}[]} groups
 *
 * @typedef {object} Status
 * @property {Billing | null} billing
 * @property {Quality | null} quality
 * @property {string} version
 * @property {boolean} ready
 * @property {number} time
 * @property {Dcdn[]} dcdns
 * @property {Service[]} services
 * @property {Override[]} overrides
 * @property {{dropped: number} | null} decision_log
 * @property {Source[]} sources
 * @property {{connected: boolean, routers: number} | null} fleet
 * @property {string[]} hosts
 * @property {Health[]} health
 * @property {boolean} probes_in_doubt
 * @property {Drain[]} drains
 * @property {string[]} stalled
 * @property {(Unsaved & {name: string, lifted: boolean})[]} unsaved_overrides
 * @property {string | null} reload_error
 *
 * @typedef {object} Override
 * @property {string} name
 * @property {string} summary
 * @property {"scheduled" | "active"} state
 * @property {string} from
 * @property {string | null} until
 * @property {string[] | null} [services]
 * @property {(string | object)[] | null} [footprints]
 * @property {string | null} [reason]
 * @property {object | null} [limit]
 * @property {number | null} progress
 * @property {string} actor
 * @property {"api" | "file"} source
 * @property {string | null} problem
 * @property {Unsaved[]} unsaved
 *
 * @typedef {{from: string, to: string, part: number, rate: number, viewers: number}} Move
 *
 * @typedef {object} DryRun
 * @property {string} summary
 * @property {Move[]} moves
 * @property {DryRunLimit[]} limits
 * @property {boolean | null} has_room
 * @property {string[]} notes
 *
 * @typedef {object} DryRunLimit
 * @property {string} dcdn
 * @property {string} id
 * @property {string} type
 * @property {number | null} usage
 * @property {number | null} after
 * @property {number | null} hard
 * @property {boolean | null} has_room
 *
 * @typedef {object} RecordedEvent
 * @property {string} time
 * @property {string} kind
 * @property {string} action
 * @property {string | null} name
 * @property {string | null} dcdn
 * @property {string | null} actor
 * @property {string | null} reason
 * @property {string} summary
 * @property {string[]} [changes]
 *
 * @typedef {{time: number, usage: number | null, forecast: number | null, hard: number | null}} Point
 * @typedef {{dcdn: string, index: number | null, id: string, points: Point[]}} Series
 * @typedef {{dcdn: string, reason: string, points: {time: number, rate: number}[]}} TrafficSeries
 *
 * @typedef {object} Verdict
 * @property {string} name
 * @property {string} verdict
 * @property {string} detail
 * @property {number | null} tier
 * @property {number | null} weight
 * @property {Limit[]} limits
 * @property {{capability: string, path: string, covers: boolean, steps: string[]}[]} footprints
 *
 * @typedef {object} Explanation
 * @property {string | null} if_steered
 * @property {string} client
 * @property {string} service
 * @property {number | null} route
 * @property {string | null} override
 * @property {string | null} dcdn
 * @property {string} target
 * @property {string} reason
 * @property {string} scope
 * @property {Verdict[]} dcdns
 *
 * @typedef {{name: string, may: string[]}} Identity
 */

export {};
