//! Which coordinates may be a parent of which. Trying every pair of a large model would take long,
//! and some pairs would gain by chance.

use std::ops::Range;

use crate::methods::guided::blocks;

/// The most elements of a hyperparameter.
const LONGEST_LEADER: usize = 8;

pub struct Kinship {
    /// For each coordinate, the length of its parameter and its place in that.
    places: Vec<(usize, usize)>,
    is_open: bool,
}

impl Kinship {
    /// Any pair will do, unless the model `is_large` and has hyperparameters.
    pub fn new(names: &[String], is_large: bool) -> Self {
        let places = |own: Range<usize>| (0..own.len()).map(move |at| (own.len(), at));
        let places = Vec::from_iter(blocks::parameters(names).into_iter().flat_map(places));
        let is_open = !is_large || places.iter().all(|place| place.0 > LONGEST_LEADER);
        Self { places, is_open }
    }

    /// A hyperparameter leads any, and an element leads those of its own group: the ones at the same
    /// place in other parameters of the same length.
    pub fn allows(&self, parent: usize, child: usize) -> bool {
        let place = self.places[parent];
        parent != child
            && (self.is_open || place.0 <= LONGEST_LEADER || place == self.places[child])
    }

    pub fn may_lead(&self, parent: usize) -> bool {
        (0..self.places.len()).any(|child| self.allows(parent, child))
    }
}

#[cfg(test)]
mod tests {
    use super::Kinship;

    #[test]
    fn in_a_large_model_an_element_leads_its_own_group_alone() {
        let vector = |name: &'static str, size| (0..size).map(move |at| format!("{name}[{at}]"));
        let names = vector("a", 10).chain(vector("b", 10)).chain(vector("c", 12));
        let names = Vec::from_iter(names.chain(["scale".to_owned()]));
        let children = |kinship: Kinship, parent| {
            Vec::from_iter((0..33).filter(|&child| kinship.allows(parent, child)))
        };
        assert_eq!(children(Kinship::new(&names, true), 3), [13]);
        assert!(children(Kinship::new(&names, true), 23).is_empty());
        assert_eq!(children(Kinship::new(&names, true), 32).len(), 32);
        assert_eq!(children(Kinship::new(&names, false), 3).len(), 32);
    }
}
