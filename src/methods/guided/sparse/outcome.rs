//! From what the chains found, finished or stopped, to what the run returns.

use serde_json::json;

use super::ensemble::Ensemble;
use super::records::{Record, Records};
use super::{CHAINS, Findings};
use crate::api::report::Mode;
use crate::methods::guided::diagnostics::Diagnostics;
use crate::runtime::run::Outcome;

pub fn assemble(mut findings: Findings, ensemble: &Ensemble) -> Outcome {
    let (density, n) = (ensemble.density, ensemble.density.run.options.n);
    if findings.records.all.is_empty() {
        findings.records.all.push(Record::of(ensemble));
    }
    let share = warn(&findings, ensemble);
    let Findings { tuning, records, evidence } = findings;
    let (dimension, count) = (density.dimension(), n.min(records.all.len() * CHAINS));
    let mut points = Vec::with_capacity(records.all.len() * CHAINS * dimension);
    let mut heights = Vec::new();
    for record in records.all {
        let (mut user, log_jacobians) = density.to_user(&record.points);
        heights.extend(record.log_density.iter().zip(log_jacobians).map(|(own, by)| own - by));
        points.append(&mut user);
    }
    points.truncate(count * dimension);
    heights.truncate(count);
    let best = (0..count).max_by(|&a, &b| heights[a].total_cmp(&heights[b])).unwrap_or(0);
    let location = points[best * dimension..][..dimension].to_vec();
    let diagnostics = Diagnostics {
        population: CHAINS,
        refits: tuning.windows,
        components: 1,
        warp: vec!["sparse"],
        bridge_steps: evidence.as_ref().map_or(0, |own| own.steps),
        chain_length: records.flights / CHAINS * tuning.leaps,
        tempering_log_z: f64::NAN,
        modes_found: 1,
        copies: 1.0,
        ..Diagnostics::default()
    };
    Outcome {
        modes: vec![Mode { weight: 1.0, location, log_density: heights[best], copies: 1.0 }],
        points,
        log_density: Some(heights),
        log_z: evidence.as_ref().map(|own| own.log_z),
        log_z_error: evidence.map(|own| own.error),
        effective_sample_size: Some(share * count as f64),
        details: json!(diagnostics).as_object().cloned().unwrap_or_default(),
    }
}

/// Gives the warnings, and returns the effective share of the draws.
fn warn(Findings { tuning, records, .. }: &Findings, ensemble: &Ensemble) -> f64 {
    let (run, names) = (ensemble.density.run, ensemble.density.names());
    let effects = records.design_effects(&ensemble.arrow.head);
    let mut axes = Vec::from_iter(0..effects.len());
    axes.sort_by(|&a, &b| effects[b].total_cmp(&effects[a]));
    let worst = Vec::from_iter(axes.iter().take(3).map(|&axis| format!("`{}`", names[axis])));
    let (worst, share) = (worst.join(", "), effects[axes[0]].max(1.0).recip());
    if tuning.leaps == 0 {
        run.warn(
            "unfinished_exploration",
            "the run stopped while its chains were warming up, so the points returned are where they \
             stood and not draws from the density. Let it run longer.",
        );
    } else if share < 0.5 || !tuning.has_settled {
        run.warn(
            "few_effective_draws",
            format!(
                "the chains did not come to agree, most along {worst}, so each draw is worth at most \
                 {share:.2} of an independent one. They may be in different modes, or on a long ridge. \
                 Narrow those priors, or fix whatever the data leave free."
            ),
        );
    }
    if records.often_diverged() {
        let Records { divergences, flights, .. } = records;
        run.warn(
            "divergences",
            format!(
                "{divergences} of {flights} trajectories met a cliff or a place too stiff for them, so the \
                 tails may be too thin, most likely along {worst}. Give any cliff as a parameter's bound, \
                 and narrow the priors of scales."
            ),
        );
    }
    share
}
