//! The values that predictive control is tuned by. None is configurable, and none is for one
//! scenario. `docs/control-algorithm.md` says what goes wrong without each rule.
//!
//! A *score* is twice a log-likelihood ratio, and the *band* lies between the setpoint and hard.

pub(crate) struct Tuning {
    /// Standard deviations. An estimate is off by more about one time in forty.
    pub(crate) margin: f64,
    /// Part of hard. Less usage is lost in the noise of a loaded dCDN.
    pub(crate) least_level: f64,
    /// Seconds. A match with extra time; longer stays count only once readings point to them.
    pub(crate) longest_stay: f64,
    /// Seconds. A limit that will fall is planned for as if it did so up to this much sooner.
    pub(crate) longest_fall_margin: f64,
    /// Lags until a change has shown, even from a source that is later than it says.
    pub(crate) settling_lags: f64,
    /// Lags after which nothing more will show.
    pub(crate) patience_lags: f64,

    /// Times hard. No dCDN carries this much, so it is a wrong unit or a running total.
    pub(crate) absurd_reading: f64,
    /// Standard deviations. Chance gives one such reading in weeks.
    pub(crate) outlier_deviations: f64,

    /// Part of an admission's age to which its time is kept: a tenth of the step between stays.
    pub(crate) history_resolution: f64,
    /// Seconds. Ticks and polls alone shift a window by this much.
    pub(crate) least_timing_error: f64,
    /// Parts of a reading: its least, first and greatest assumed standard deviation.
    pub(crate) noise: [f64; 3],
    /// Weight of one reading in that estimate, which so rests on about 30.
    pub(crate) noise_gain: f64,
    /// Seconds, or a lag if that is longer, in which a cost and the base drift by these parts of
    /// the cost and of hard. Audiences change with the programme.
    pub(crate) drift_seconds: f64,
    pub(crate) cost_drift: f64,
    pub(crate) base_drift: f64,
    /// Part of the first reading: the deviation of the base. Most of it may be our own viewers.
    pub(crate) base_prior: f64,
    /// Part of a hinted cost, and factor on a hinted stay: how well an operator knows them.
    pub(crate) hint_deviation: f64,
    pub(crate) hint_stay_factor: f64,
    /// Score under which a filter has a say: odds of 1 to 400.
    pub(crate) plausible_score: f64,
    /// Scores that a filter cannot pass, so that a few readings can bring it back. A delay is
    /// steadier than an audience, so it takes more to bring back a longer one.
    pub(crate) worst_scores: [f64; 2],
    /// Score that a hidden delay, or a longer stay in a surge, starts from: odds of 1 to 20.
    pub(crate) prior_penalty: f64,

    /// Part of hard from which an account's cost is known well enough to open up on, and to lend.
    pub(crate) well_measured: f64,
    /// Part of demand during a warm-up. Even the largest crowd fits at that share.
    pub(crate) warm_up_share: f64,

    /// Seconds over which usual demand, and its trend, are averaged. A kick-off is quicker.
    pub(crate) usual_demand_seconds: [f64; 2],
    /// Times the usual demand that is a surge: while that is level, and while it is rising.
    pub(crate) surge_factors: [f64; 2],
    /// Viewers beyond that who confirm it. Fewer come by chance.
    pub(crate) surge_viewers: f64,
    /// Times the cost so far that a surge may have: at least from a phone to a television, and
    /// at most what requests that never play can hide.
    pub(crate) surge_cost_factors: [f64; 2],
    /// Times hard. A larger crowd that stays for hours may overshoot before a reading shows it.
    pub(crate) largest_crowd: f64,

    /// Standard deviations that make a response, and one that says admissions are cheaper. The
    /// test runs at every reading, so chance has many tries.
    pub(crate) response_deviations: [f64; 2],
    /// Part of the expected load under which readings are suspect. Costs drift by less.
    pub(crate) too_low: f64,
    /// Standard deviations of a reading by which a probe lowers the goal, so that one dip shows.
    pub(crate) probe_deviations: f64,
    /// Factor by which admissions may grow with no response. It fits in the narrowest band.
    pub(crate) unconfirmed_growth: f64,
    /// Factor on the setpoint while a source is suspect, since drift then goes unseen.
    pub(crate) suspect_setpoint: f64,

    /// Part of the band that an estimate may reach with its margin. The rest is for chance.
    pub(crate) ceiling: f64,
    /// Parts of the band that a filter may aim at, if it is nearly the best or barely plausible.
    pub(crate) lenience: [f64; 2],
    /// Part of the room above others' usage that stays open, even if that is above the setpoint.
    pub(crate) least_room: f64,

    /// Lags over which the last of the room is filled, which damps the echo of fixed stays.
    pub(crate) horizon_lags: f64,
    /// Part of the setpoint that is filled at once instead. The rest waits for readings.
    pub(crate) burst_level: f64,
    /// Lags that "at once" takes after viewers were turned away, so that readings keep up.
    pub(crate) resume_lags: f64,
    /// Seconds. It takes some ticks to act on a plan.
    pub(crate) least_horizon: f64,
    /// Part of the band that a large resolver may use for one TTL, since it cannot be divided.
    pub(crate) large_resolver_band: f64,
    /// Part of hard that an unmeasured workload may claim, so that readings can show it.
    pub(crate) least_claim: f64,
    /// Times its demand at which a workload has enough, and that it then gets. Demand scatters.
    pub(crate) headroom: [f64; 2],
    /// Plans in a lag while nothing changes. More would cost time and move no rate.
    pub(crate) plans_per_lag: f64,

    /// Payments in which threads spend an allowance. Each may overdraw it by one.
    pub(crate) payments: f64,
    /// Seconds of the planned rate that an allowance holds at least, in case a tick is late.
    pub(crate) refill_seconds: f64,
    /// Part of hard that eviction keeps. Any nearer, chance would call for a second round.
    pub(crate) eviction_aim: f64,
}

pub(crate) const TUNING: Tuning = Tuning {
    margin: 2.0,
    least_level: 0.02,
    longest_stay: 10_800.0,
    longest_fall_margin: 1800.0,
    settling_lags: 3.0,
    patience_lags: 10.0,

    absurd_reading: 20.0,
    outlier_deviations: 4.0,

    history_resolution: 0.02,
    least_timing_error: 0.4,
    noise: [0.01, 0.03, 0.3],
    noise_gain: 0.06,
    drift_seconds: 900.0,
    cost_drift: 0.04,
    base_drift: 0.01,
    base_prior: 0.3,
    hint_deviation: 0.2,
    hint_stay_factor: 1.6,
    plausible_score: 12.0,
    worst_scores: [60.0, 240.0],
    prior_penalty: 6.0,

    well_measured: 0.08,
    warm_up_share: 0.125,

    usual_demand_seconds: [600.0, 2700.0],
    surge_factors: [1.3, 2.0],
    surge_viewers: 30.0,
    surge_cost_factors: [2.5, 10.0],
    largest_crowd: 6.0,

    response_deviations: [4.5, 6.75],
    too_low: 0.8,
    probe_deviations: 6.0,
    unconfirmed_growth: 1.12,
    suspect_setpoint: 0.9,

    ceiling: 0.75,
    lenience: [0.15, 0.85],
    least_room: 0.25,

    horizon_lags: 5.0,
    burst_level: 0.92,
    resume_lags: 0.25,
    least_horizon: 2.0,
    large_resolver_band: 0.25,
    least_claim: 0.1,
    headroom: [1.1, 1.6],
    plans_per_lag: 32.0,

    payments: 256.0,
    refill_seconds: 0.5,
    eviction_aim: 0.92,
};

impl Tuning {
    /// The score of a filter that a prior rules out, until readings say otherwise.
    pub(crate) const fn set_aside_score(&self) -> f64 {
        2.0 * self.plausible_score
    }
}
