//! A GPU takes a crowd of climbers uphill in the time of a few. The host could not follow them all, so
//! only the most promising of those that are somewhere new go on.

use super::context::Context;
use crate::api::error::Result;
use crate::backend::ascent::Climber;
use crate::methods::search::{self, Basin};
use crate::proposal::offsets;

/// The steps at its present pace that a climber is credited with.
const CREDIT: f64 = 5.0;
/// The heaviest peaks, which are those that most climbers end on.
const MOST_KNOWN: usize = 256;

/// Up to `count` to go on, and how many were passed over for being on a `known` peak, or with another.
pub fn run(
    context: &Context,
    mut crowd: Vec<Climber>,
    known: &[Basin],
    count: usize,
) -> Result<(Vec<Climber>, usize)> {
    search::sprint(context.density, &mut crowd, &context.reference.scale)?;
    crowd.retain(|climber| climber.has_arrived() || !climber.has_ended());
    let promise = |climber: &Climber| climber.log_mass() + CREDIT * climber.pace;
    crowd.sort_by(|a, b| promise(b).total_cmp(&promise(a)));
    let (mut chosen, mut claimed, mut passed) = (Vec::new(), Vec::new(), 0);
    for climber in crowd {
        if chosen.len() == count {
            break;
        }
        let mut point = climber.point.as_slice().to_vec();
        context.wrap(&mut point);
        context.foldings.iter().for_each(|own| own[0].fold_rows(&mut point, context.dimension()));
        let holds = |peak: &Basin| {
            let gap = offsets(&point, peak.centre.as_slice(), &context.periodic);
            climber.log_density < peak.log_density + 0.1
                && peak.squared_length(&gap) < peak.squared_reach(climber.log_density)
        };
        if known.iter().take(MOST_KNOWN).chain(&claimed).any(holds) {
            passed += 1;
            continue;
        }
        let own = Basin::new(climber.point.clone(), climber.log_density, climber.axes.clone());
        claimed.extend(own.map(|own| context.first_copy(own)));
        chosen.push(climber);
    }
    Ok((chosen, passed))
}
