//! Quasi-Newton ascents from many starts in lockstep, each for as long as it may end somewhere new that
//! matters.

use super::claims::Claims;
use super::context::Context;
use crate::api::error::Result;
use crate::backend::ascent::Climber;
use crate::methods::search::{self, Basin};

/// A climber is given up if this many more steps at its pace would leave it out of contention.
const HORIZON: f64 = 60.0;
/// How far below the heaviest, in log mass, a climber stays in contention.
const CONTENTION: f64 = 15.0;
/// The gain in a step under which a climber is no longer just passing through.
const LINGERING: f64 = 0.3;
/// The climbers still on the move whose Gaussians others are compared with. Each takes an inverse a step.
const PACEMAKERS: usize = 3;
/// The steps after which a climber's Gaussian is fit for that, in any dimension.
const SHAPING: usize = 8;
/// The steps at its present pace that a climber is credited with in a heat.
const CREDIT: f64 = 5.0;

pub struct Ends {
    /// The highest first.
    pub basins: Vec<Basin>,
    /// The climbers that stopped on a peak which was known, or which another had reached.
    pub followers: usize,
    /// Those that are still on their way.
    pub stragglers: Vec<Climber>,
}

/// In at most `steps` steps, or until no more than `left` are on their way. The `known` peaks have the heaviest first.
pub fn run(
    context: &Context,
    mut active: Vec<Climber>,
    known: &[Basin],
    steps: usize,
    left: usize,
) -> Result<Ends> {
    let (density, reach) = (context.density, &context.reference.scale);
    let (mut claims, mut followers, mut taken) = (Claims::new(context, known), 0, 0);
    let mut done = Vec::from_iter(active.extract_if(.., |climber| climber.has_arrived()));
    let mut heaviest = known.first().map_or(f64::NEG_INFINITY, Basin::log_mass);
    let mut best = known.first().map_or(f64::NEG_INFINITY, |leader| leader.log_density);
    let mut stragglers = Vec::new();
    while taken < steps && !active.is_empty() {
        if taken > reach.len() && active.len() <= left {
            stragglers = std::mem::take(&mut active);
            break;
        }
        for climber in active.iter().chain(&done) {
            if climber.heaviest > heaviest {
                (heaviest, best) = (climber.heaviest, climber.log_density);
            }
        }
        let before = Vec::from_iter(active.iter().map(|climber| climber.log_density));
        let count = search::advance(density, &mut active, steps - taken, best, reach)?;
        taken += count;
        let mut moved = Vec::from_iter(active.drain(..).zip(before));
        moved.sort_by(|a, b| b.0.log_density.total_cmp(&a.0.log_density));
        for (climber, _) in moved.extract_if(.., |(climber, _)| climber.has_arrived()) {
            claims.stake(&climber);
            done.push(climber);
        }
        claims.briefly(|claims| {
            let mut pacemakers = 0;
            for (climber, before) in moved {
                let hope = climber.log_mass() + HORIZON * climber.pace + CONTENTION;
                if taken > reach.len() && hope <= heaviest || climber.has_ended() {
                    continue;
                }
                if climber.log_density - before < LINGERING * count as f64 {
                    if claims.hold(&climber) {
                        followers += 1;
                        continue;
                    }
                    if pacemakers < PACEMAKERS && taken > reach.len().min(SHAPING) {
                        claims.stake(&climber);
                        pacemakers += 1;
                    }
                }
                active.push(climber);
            }
        });
    }
    done.append(&mut active);
    Ok(Ends { basins: search::basins_at(density, done)?, followers, stragglers })
}

/// A GPU takes a crowd uphill in the time of a few. The host could not follow them all, so only `count`
/// go on: the most promising that are somewhere new. Returns also how many were passed over as followers.
pub fn heat(
    context: &Context,
    mut crowd: Vec<Climber>,
    known: &[Basin],
    count: usize,
) -> Result<(Vec<Climber>, usize)> {
    search::sprint(
        context.density,
        &mut crowd,
        context.heuristics.climbing_steps,
        &context.reference.scale,
    )?;
    crowd.retain(|climber| climber.has_arrived() || !climber.has_ended());
    let promise = |climber: &Climber| climber.log_mass() + CREDIT * climber.pace;
    crowd.sort_by(|a, b| promise(b).total_cmp(&promise(a)));
    let (mut chosen, mut claims, mut followers) = (Vec::new(), Claims::new(context, known), 0);
    for climber in crowd {
        if chosen.len() == count {
            break;
        } else if claims.hold(&climber) {
            followers += 1;
        } else {
            claims.stake(&climber);
            chosen.push(climber);
        }
    }
    Ok((chosen, followers))
}
