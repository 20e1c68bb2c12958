//! What every stage of a guided run works with.

use rand_pcg::Pcg64;

use super::effort::Effort;
use super::population::Temperature;
use crate::density::Density;
use crate::kernels::Reference;

pub struct Site<'a> {
    pub density: &'a Density<'a>,
    pub reference: &'a Reference,
    pub effort: Effort,
    pub generator: Pcg64,
}

impl<'a> Site<'a> {
    pub fn target(&self) -> Temperature<'a> {
        Temperature { reference: self.reference, beta: 1.0 }
    }
}
