//! The host's side of `shaders/moves/`: which entry point makes each [`Move`], and from what.

use super::layout::shared_struct;
use super::packer::Packer;
use super::shader::wgsl;
use crate::backend::walk::Move;

pub const SOURCE: &str =
    wgsl!("moves/guided", "moves/difference", "moves/redraw", "moves/hamiltonian");

shared_struct! {
    /// What a move's entry point is told. Each says what it takes these for.
    pub struct MoveArgs {
        /// The place of a list of words.
        pub list: u32,
        pub count: u32,
        pub size: f32,
    }
}

/// The density that a proposal is reversible under, from which its correction follows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reversible {
    /// The entry point writes positions.
    Guide,
    /// A flat density over positions, which the entry point writes.
    Flat,
    /// The entry point writes points, and they are then folded into the domain.
    Reference,
}

pub struct Proposal {
    pub entry: &'static str,
    pub reversible: Reversible,
    pub args: MoveArgs,
}

impl Proposal {
    pub fn new(kind: &Move, packer: &mut Packer) -> Self {
        let mut args = MoveArgs::default();
        let (entry, reversible) = match kind {
            Move::Jump => ("jump", Reversible::Guide),
            Move::CrankNicolson(noise) => {
                args.size = *noise as f32;
                ("crank_nicolson", Reversible::Guide)
            }
            Move::Difference { axes, scale } => {
                args.list = packer.list(axes.iter().map(|&axis| axis as u32));
                (args.count, args.size) = (axes.len() as u32, *scale as f32);
                ("difference", Reversible::Flat)
            }
            // The last half stride of a trajectory, whose leaps come before it.
            Move::Hamiltonian { .. } => {
                args.size = 0.5;
                ("drift", Reversible::Flat)
            }
            Move::Redraw { blocks } => {
                let mut list = vec![blocks.len() + 1];
                blocks.iter().for_each(|block| list.push(list[list.len() - 1] + block.len()));
                list.extend(blocks.iter().flatten());
                args.list = packer.list(list.into_iter().map(|word| word as u32));
                args.count = blocks.len() as u32;
                ("redraw", Reversible::Reference)
            }
        };
        Self { entry, reversible, args }
    }
}
