//! Values that wait long between two uses, as a gradient's do between its forward and reverse passes.
//! They wait in the workspace, since each would otherwise hold a register and leave room for fewer waves.

use std::collections::BTreeMap;

use super::dependence::Footprint;
use crate::formula::program::{Statement, ValueId};

/// The values that may wait at once, before any is parked.
const MOST_WAITING: usize = 48;
/// A wait is long from this many statements on, or across a loop.
const LONG_WAIT: usize = 64;

/// The values that are to be fetched again before each statement of `body`.
pub fn reloads(body: &[Statement]) -> Vec<Vec<ValueId>> {
    let (mut latest, mut reloads) = (BTreeMap::new(), vec![Vec::new(); body.len()]);
    let (mut waiting, mut last_loop) = (vec![0; body.len()], 0);
    for (at, statement) in body.iter().enumerate() {
        for value in Footprint::of(std::slice::from_ref(statement)).inherited() {
            let Some(since) = latest.get_mut(&value) else { continue };
            if at - *since > LONG_WAIT || last_loop > *since {
                waiting[*since..at].iter_mut().for_each(|count| *count += 1);
                reloads[at].push(value);
            }
            *since = at;
        }
        match statement {
            Statement::Let(value, _) => _ = latest.insert(*value, at),
            Statement::Loop(_) => last_loop = at,
            _ => {}
        }
    }
    if waiting.iter().any(|&count| count > MOST_WAITING) { reloads } else { Vec::new() }
}
