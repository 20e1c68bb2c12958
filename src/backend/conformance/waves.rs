//! A density with angles and symmetries, and exact draws from any stage of its tempering.
//!
//! A point is two amplitudes, their two phases, and a level. The waves swap, and half a turn undoes
//! a sign. The density is the reference times a likelihood of at most 1, times exp([`OFFSET`]).

use std::f64::consts::{PI, TAU};

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use super::{guides, oracle, variant};
use crate::backend::kernels::Reference;
use crate::backend::walk::{Base, Move, Particles};
use crate::model::Model;
use crate::proposal::Guide;
use crate::proposal::symmetry::{Domain, Symmetry};
use crate::proposal::transformation::Conditional;

pub const DIMENSION: usize = 5;
pub const PERIODIC: [bool; DIMENSION] = [false, false, true, true, false];
/// So large that f32 cannot hold it beside the rest.
pub const OFFSET: f64 = 1e6;

pub fn reference() -> Reference {
    Reference { centre: vec![0.0, 0.0, 0.3, 0.3, -0.5], scale: vec![1.5, 1.5, 0.7, 0.7, 0.8] }
}

fn log_height() -> f64 {
    -(4.0 * 1.5 * 1.5 * 0.8 * TAU.powf(1.5)).ln()
}

fn log_reference(x: &[f64]) -> f64 {
    log_height() - (x[0] * x[0] + x[1] * x[1]) / 4.5 - (x[4] + 0.5).powi(2) / 1.28
}

/// Less [`OFFSET`].
pub fn log_density(x: &[f64]) -> f64 {
    let signal = x[0] * (PI * x[2]).cos() + x[1] * (PI * x[3]).cos() + x[4];
    log_reference(x) - 0.5 * (signal - 1.0).powi(2)
}

pub fn model() -> Model {
    let formula = format!(
        "-(x[0]**2 + x[1]**2)/4.5 - (x[4] + 0.5)**2/1.28 \
         - 0.5*(x[0]*cos(pi*x[2]) + x[1]*cos(pi*x[3]) + x[4] - 1)**2 + {}",
        OFFSET + log_height()
    );
    variant::model(DIMENSION, "", &formula)
}

/// The integral of the density, less [`OFFSET`]. Given the phases, the signal is normal.
pub fn normaliser() -> f64 {
    tempered_normaliser(1.0)
}

/// The same with the likelihood raised to β.
pub fn tempered_normaliser(beta: f64) -> f64 {
    const NODES: usize = 64;
    let power = |node: usize| (1.5 * (TAU * node as f64 / NODES as f64).cos()).powi(2);
    let likelihood = |cell: usize| {
        let variance = beta.recip() + 0.64 + power(cell / NODES) + power(cell % NODES);
        (-0.5 * 1.5 * 1.5 / variance).exp() / (beta * variance).sqrt()
    };
    (0..NODES * NODES).map(likelihood).sum::<f64>() / (NODES * NODES) as f64
}

/// One move of each kind.
pub fn moves() -> [Move; 6] {
    [
        Move::Jump,
        Move::CrankNicolson(0.6),
        Move::Difference { axes: (0..DIMENSION).collect(), scale: 1.5 },
        Move::Difference { axes: vec![3, 0], scale: 2.5 },
        Move::Redraw { blocks: vec![vec![0, 2], vec![1, 3], vec![4]] },
        Move::Hamiltonian { stride: 0.7, leaps: 2 },
    ]
}

/// A guide, and its domain written out by hand.
pub struct Setting {
    pub name: &'static str,
    pub guide: Guide,
    pub copies: f64,
    pub is_inside: fn(&[f64]) -> bool,
}

/// From the plainest to the one that has everything.
pub fn settings() -> [Setting; 4] {
    let mut swap = Symmetry::identity(DIMENSION);
    swap.0.swap(0, 1);
    swap.0.swap(2, 3);
    let mut flip = Symmetry::identity(DIMENSION);
    (flip.0[0].negated, flip.0[2].turned) = (true, true);
    let domain = |keys: [usize; 4]| Domain::new(&[swap.clone(), flip.clone()], keys);
    let plain = Guide::from(guides::mixture_on_torus(DIMENSION, 3, &[2, 3]));
    let transformation = guides::transformation(&[(4, &[1, 2]), (0, &[4, 1])]);
    let bent = Guide { transformation, ..plain.clone() };
    let mut wound = bent.clone();
    wound.mixture.extend(guides::products(&[1, 3], &[0, 2, 4]), 0.4);
    let windings = [Conditional::winding(3, -1.0, 2), Conditional::winding(2, 1.0, 3)];
    wound.transformation.conditionals.extend(windings);
    let mut anchored = domain([0, 1, 2, 3]);
    anchored.levels[0].anchor = Some(0.75);
    [
        Setting { name: "plain", guide: plain.clone(), copies: 1.0, is_inside: |_| true },
        Setting { name: "transformed", guide: bent, copies: 1.0, is_inside: |_| true },
        Setting {
            name: "folded by phase",
            guide: Guide { domain: domain([2, 3, 0, 1]), ..plain },
            copies: 8.0,
            is_inside: |x| x[2] <= x[3] && x[3] <= 0.0,
        },
        Setting {
            name: "with products, transformed, wound, and folded about an anchor",
            guide: Guide { domain: anchored, ..wound },
            copies: 8.0,
            is_inside: |x| x[0].min(x[1]) >= 0.0 && (x[0] - 0.75).abs() <= (x[1] - 0.75).abs(),
        },
    ]
}

impl Setting {
    pub fn log_base(&self, base: Base, point: &[f64]) -> f64 {
        match base {
            Base::Reference => log_reference(point),
            Base::Guide => oracle::log_guide(&self.guide, point),
        }
    }

    /// A draw from the base, unless it counts as having zero density.
    pub fn draw(&self, base: Base, random: &mut Pcg64) -> Option<Vec<f64>> {
        let point = match base {
            Base::Guide => oracle::draw(&self.guide, random)?,
            Base::Reference => {
                let [a, b, level] = [(); 3].map(|()| random.sample::<f64, _>(StandardNormal));
                let [first, second] = [(); 2].map(|()| random.random_range(-1.0..1.0));
                vec![1.5 * a, 1.5 * b, first, second, 0.8 * level - 0.5]
            }
        };
        (self.is_inside)(&point).then_some(point)
    }

    /// By rejection from (1 - β) base + β reference, which is above the tempered density since an
    /// arithmetic mean is above a geometric one.
    pub fn exact_draws(
        &self,
        base: Base,
        beta: f64,
        count: usize,
        random: &mut Pcg64,
    ) -> Particles {
        let attempt = || {
            let from = if random.random_bool(beta) { Base::Reference } else { base };
            let point = self.draw(from, random)?;
            let log_base = self.log_base(base, &point);
            let envelope = (1.0 - beta) * log_base.exp() + beta * log_reference(&point).exp();
            let tempered = ((1.0 - beta) * log_base + beta * log_density(&point)).exp();
            (random.random::<f64>() * envelope < tempered).then_some(point)
        };
        particles(std::iter::repeat_with(attempt).flatten().take(count).flatten().collect())
    }
}

/// With log weights of zero.
pub fn particles(points: Vec<f64>) -> Particles {
    let log_density = Vec::from_iter(points.chunks(DIMENSION).map(|x| OFFSET + log_density(x)));
    Particles {
        log_weight: vec![0.0; log_density.len()],
        log_base: Vec::new(),
        log_density,
        points,
    }
}
