//! The rules that quality steering is compared with. Each only ranks dCDNs for the production decision,
//! so capacity control binds them all alike.

use std::collections::BTreeMap;

use serde::Serialize;
use ucdn_core::Cohort;

/// How a run chooses by quality.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum QualityRule {
    /// The configured split, whatever viewers say.
    Static,
    /// In each network, the dCDN with the best recent mean.
    BestAverage,
    /// The same with a bonus for thin evidence: discounted UCB, as in Pytheas.
    Ucb,
    /// It knows every dCDN's true quality in every second, and moves viewers as often as it likes.
    Oracle,
    /// What `quality = "steer"` does.
    #[default]
    Steer,
}

/// Discounted sums of the logarithms of reported throughputs, and their counts, by cohort and dCDN.
pub(super) struct Bandit {
    arms: BTreeMap<Cohort, Vec<(f64, f64)>>,
    dcdns: usize,
    pub(super) tuning: BanditTuning,
}

#[derive(Clone, Copy)]
pub(super) struct BanditTuning {
    /// Seconds.
    half_life: f64,
    bonus: f64,
    /// The share of keys that each other dCDN keeps.
    pub(super) explored: f64,
}

impl QualityRule {
    /// Every rule.
    pub const ALL: &[Self] =
        &[Self::Static, Self::BestAverage, Self::Ucb, Self::Steer, Self::Oracle];

    /// Its name, such as `best-average`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Static => "static",
            Self::BestAverage => "best-average",
            Self::Ucb => "ucb",
            Self::Oracle => "oracle",
            Self::Steer => "steer",
        }
    }
}

impl Bandit {
    pub(super) fn best_average(dcdns: usize) -> Self {
        let tuning = BanditTuning { half_life: 60.0, bonus: 0.0, explored: 0.05 };
        Self { arms: BTreeMap::new(), dcdns, tuning }
    }

    /// The best of a grid on the mixed families. Moving viewers who are watching gained it nothing.
    pub(super) fn ucb(dcdns: usize) -> Self {
        let tuning = BanditTuning { half_life: 30.0, bonus: 0.3, explored: 0.0 };
        Self { arms: BTreeMap::new(), dcdns, tuning }
    }

    pub(super) fn report(&mut self, cohort: Cohort, dcdn: usize, throughput: f64) {
        let arm =
            &mut self.arms.entry(cohort).or_insert_with(|| vec![(0.0, 0.0); self.dcdns])[dcdn];
        *arm = (arm.0 + throughput.ln(), arm.1 + 1.0);
    }

    /// The best dCDN of each cohort, some seconds after the last call. One without reports goes first.
    pub(super) fn choose(&mut self, seconds: f64) -> Vec<(Cohort, usize)> {
        let BanditTuning { half_life, bonus, .. } = self.tuning;
        let discount = (-seconds / half_life).exp2();
        let choose = |(cohort, arms): (&Cohort, &mut Vec<(f64, f64)>)| {
            arms.iter_mut().for_each(|arm| *arm = (discount * arm.0, discount * arm.1));
            let all: f64 = arms.iter().map(|arm| arm.1).sum();
            let index = |&at: &usize| match arms[at] {
                (sum, count) if count > 1e-6 => {
                    sum / count + bonus * (2.0 * all.ln_1p() / count).sqrt()
                }
                _ => f64::INFINITY,
            };
            Some((*cohort, (0..arms.len()).max_by(|a, b| index(a).total_cmp(&index(b)))?))
        };
        self.arms.iter_mut().filter_map(choose).collect()
    }
}
