//! Guides to try the kernels on, which fit no density well.

use std::sync::Arc;

use nalgebra::DMatrix;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::oracle::{FREEDOM, on_circle};
use crate::numeric::triangle::row_start;
use crate::proposal::component::Piece;
use crate::proposal::marginal::Marginal;
use crate::proposal::transformation::{Conditional, Edge, Parent, Spline, Transformation};
use crate::proposal::{Component, Mixture};

/// Overlapping components of unequal weight, size and tilt.
pub fn mixture(dimension: usize, count: usize) -> Mixture {
    let mut random = Pcg64::seed_from_u64(1);
    let total = row_start(count) as f64;
    let component = |k: usize| {
        let (size, tilt) = (0.5 + 0.45 * (k % 3) as f64, 0.7 / (dimension as f64).sqrt());
        let factor = DMatrix::from_fn(dimension, dimension, |i, j| match i.cmp(&j) {
            std::cmp::Ordering::Less => 0.0,
            std::cmp::Ordering::Equal => size * random.random_range(0.8..1.2),
            std::cmp::Ordering::Greater => size * random.random_range(-tilt..tilt),
        });
        let identity = DMatrix::identity(dimension, dimension);
        let whitener = factor.solve_lower_triangular(&identity).unwrap();
        let packed = |m: &DMatrix<f64>| {
            (0..dimension).flat_map(|i| (0..=i).map(move |j| m[(i, j)])).collect()
        };
        Component {
            pieces: Vec::new(),
            weight: (k + 1) as f64 / total,
            mean: (0..dimension).map(|_| random.random_range(-1.0..1.5)).collect(),
            factor: packed(&factor),
            whitener: packed(&whitener),
        }
    };
    let components = (0..count).map(component).collect();
    Mixture { freedom: FREEDOM, components, periodic: vec![false; dimension] }
}

/// The same, with these axes as angles. Its components reach well past half a turn.
pub fn mixture_on_torus(dimension: usize, count: usize, angles: &[usize]) -> Mixture {
    let mut mixture = mixture(dimension, count);
    for &axis in angles {
        mixture.periodic[axis] = true;
        mixture.components.iter_mut().for_each(|part| part.mean[axis] = on_circle(part.mean[axis]));
    }
    mixture
}

/// Each of two components over the first block with each of three over the second.
pub fn products(first: &[usize], second: &[usize]) -> Vec<Component> {
    let [ours, theirs] = [(first, 2), (second, 3)].map(|(axes, count)| {
        let piece = |mut component: Component| {
            component.mean.iter_mut().for_each(|mean| *mean = on_circle(*mean));
            Arc::new(Piece { axes: axes.to_vec(), component })
        };
        Vec::from_iter(mixture(axes.len(), count).components.into_iter().map(piece))
    });
    let pairs = ours.iter().flat_map(|a| theirs.iter().map(|b| vec![a.clone(), b.clone()]));
    pairs.map(Component::product).collect()
}

/// Gives each child, in turn, a place and a scale that depend on its parents. Coordinate 1 and
/// the first child have marginals too.
pub fn transformation(families: &[(usize, &[usize])]) -> Transformation {
    let mut random = Pcg64::seed_from_u64(3);
    let mut parent = |&axis: &usize| Parent {
        axis,
        edge: [Edge::Log, Edge::Probit].get(axis).copied().unwrap_or(Edge::Open),
        shift: spline([0.4, 0.1, 0.1, 0.1, 0.1], &mut random),
        log_scale: spline([0.1; 4], &mut random),
    };
    let conditional = |&(child, parents): &(usize, &[usize])| Conditional {
        child,
        shift: 0.2,
        log_scale: -0.1,
        winds: false,
        parents: parents.iter().map(&mut parent).collect(),
    };
    let knots = vec![[-2.0, -2.3], [-1.0, -0.9], [0.2, 0.1], [0.7, 0.8], [2.0, 1.9]];
    Transformation {
        marginals: [1, families[0].0].map(|axis| Marginal { axis, knots: knots.clone() }).into(),
        conditionals: families.iter().map(conditional).collect(),
    }
}

fn spline<const TERMS: usize>(reaches: [f64; TERMS], random: &mut Pcg64) -> Spline<TERMS> {
    Spline {
        centre: random.random_range(-0.3..0.3),
        sharpness: random.random_range(0.7..1.3),
        coefficients: reaches.map(|reach| random.random_range(-reach..reach)),
    }
}
