//! An autoregressive map, which straightens funnels and curved ridges: each coordinate's place and
//! scale are sums of splines of a few others. It is a sparse triangular transport map (Marzouk,
//! Moselhy, Parno and Spantini, 2016).

use super::features::Features;
use super::marginal::Marginal;
use super::wrap;
use crate::numeric::simd::exponential::ln_normal;
use crate::numeric::simd::layout::{load, store, zeros};
use crate::numeric::simd::{BLOCK, Block, Real, vectorize};

/// From a position to a point: first the marginals, and then the conditionals in order.
#[derive(Clone, Debug, Default)]
pub struct Transformation {
    pub marginals: Vec<Marginal>,
    /// A coordinate may be the child of several.
    pub conditionals: Vec<Conditional>,
}

/// x = shift + exp(log scale) × w for one coordinate, where both are sums over its parents.
#[derive(Clone, Debug)]
pub struct Conditional {
    pub child: usize,
    pub shift: f64,
    pub log_scale: f64,
    pub parents: Vec<Parent>,
    /// Whether the child is an angle, and is wrapped. It may then only be shifted, by whole angles.
    pub winds: bool,
}

/// What one parent adds, as splines in its [`features`].
#[derive(Clone, Debug)]
pub struct Parent {
    pub axis: usize,
    pub edge: Edge,
    /// In [`shift_basis`], of the first feature.
    pub shift: Spline<SHIFT_TERMS>,
    /// In [`scale_basis`], of the second.
    pub log_scale: Spline<SCALE_TERMS>,
}

/// How a parent's parameter nears its lower bound as the latent coordinate z falls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edge {
    /// It has none, or stays clear of it.
    Open,
    /// As Φ(z).
    Probit,
    /// As exp(z).
    Log,
}

/// A sum of basis functions of t = (feature - `centre`) × `sharpness`.
#[derive(Clone, Copy, Debug)]
pub struct Spline<const TERMS: usize> {
    pub centre: f64,
    pub sharpness: f64,
    pub coefficients: [f64; TERMS],
}

pub const SHIFT_TERMS: usize = 5;
pub const SCALE_TERMS: usize = 4;
/// The log scale is clamped to this either way, which keeps its square within f32.
pub const MAX_LOG_SCALE: f64 = 30.0;

/// The odd powers' coefficients in the logit of the normal distribution function, which they give
/// to 3 % down to -3 and keep rising as far as [`LOGIT_REACH`].
pub const LOGIT_TERMS: [f64; 3] = [1.5976, 0.0705, -0.0004];
pub const LOGIT_REACH: f64 = 6.0;

/// What a shift and a log scale are splines of. Near a bound the first levels off and the second is
/// the log of the distance from it, so a funnel's neck goes on exactly past the last point fitted.
#[inline(always)]
pub fn features<T: Real>(latent: T, edge: Edge) -> [T; 2] {
    if edge == Edge::Open {
        return [latent; 2];
    }
    let ([first, third, fifth], reach) = (LOGIT_TERMS.map(T::from_f64), T::from_f64(LOGIT_REACH));
    let z = reach.smaller((-reach).larger(latent));
    let logit = z * fifth.mul_add(z * z, third).mul_add(z * z, first);
    let quantile = T::ONE / (T::ONE + (-logit).exp());
    [quantile, if edge == Edge::Log { latent } else { ln_normal(quantile) }]
}

/// A quadratic spline with knots at -1, 0 and 1.
#[inline(always)]
pub fn shift_basis<T: Real>(t: T) -> [T; SHIFT_TERMS] {
    let [_, size, above, below] = scale_basis(t);
    [t, t * t, t * size, above * above, below * below]
}

/// A linear spline with the same knots.
#[inline(always)]
pub fn scale_basis<T: Real>(t: T) -> [T; SCALE_TERMS] {
    [t, t.abs(), T::ZERO.larger(t - T::ONE), T::ZERO.smaller(t + T::ONE)]
}

impl Transformation {
    pub fn is_identity(&self) -> bool {
        self.marginals.is_empty() && self.conditionals.is_empty()
    }

    /// The conditionals that are not of angles.
    pub fn bends(&self) -> Vec<&Conditional> {
        self.conditionals.iter().filter(|step| !step.winds).collect()
    }

    /// Turns positions into points, and returns log |dx/dw|.
    pub fn apply<T: Real>(&self, values: &mut [Block<T>]) -> Block<T> {
        let mut log_jacobian = Block::splat(T::ZERO);
        self.marginals
            .iter()
            .for_each(|step| step.map(&mut values[step.axis], &mut log_jacobian, true));
        let mut known = Features::default();
        self.conditionals
            .iter()
            .for_each(|step| step.map(values, &mut log_jacobian, &mut known, true));
        log_jacobian
    }

    /// Turns points into positions, and returns the same log |dx/dw|.
    pub fn undo<T: Real>(&self, values: &mut [Block<T>]) -> Block<T> {
        let mut log_jacobian = Block::splat(T::ZERO);
        let mut known = Features::default();
        self.conditionals
            .iter()
            .rev()
            .for_each(|step| step.map(values, &mut log_jacobian, &mut known, false));
        self.marginals
            .iter()
            .for_each(|step| step.map(&mut values[step.axis], &mut log_jacobian, false));
        log_jacobian
    }

    pub fn apply_rows(&self, positions: &[f64], dimension: usize) -> Vec<f64> {
        self.by_rows(positions, dimension, Self::apply).0
    }

    pub fn undo_rows(&self, points: &[f64], dimension: usize) -> (Vec<f64>, Vec<f64>) {
        self.by_rows(points, dimension, Self::undo)
    }

    fn by_rows(
        &self,
        rows: &[f64],
        dimension: usize,
        map: fn(&Self, &mut [Block<f64>]) -> Block<f64>,
    ) -> (Vec<f64>, Vec<f64>) {
        let (mut rows, mut log_jacobians) = (rows.to_vec(), vec![0.0; rows.len() / dimension]);
        if !self.is_identity() {
            let mut blocks = zeros(dimension);
            for (rows, out) in
                rows.chunks_mut(BLOCK * dimension).zip(log_jacobians.chunks_mut(BLOCK))
            {
                load(rows, &mut blocks);
                store(&[map(self, &mut blocks)], out);
                store(&blocks, rows);
            }
        }
        (rows, log_jacobians)
    }
}

impl Conditional {
    /// One angle is its position plus `sign` times another.
    pub fn winding(child: usize, sign: f64, parent: usize) -> Self {
        let mut shift = Spline::ZERO;
        shift.coefficients[0] = sign;
        let parents =
            vec![Parent { axis: parent, edge: Edge::Open, shift, log_scale: Spline::ZERO }];
        Self { child, shift: 0.0, log_scale: 0.0, parents, winds: true }
    }

    /// The shift and the log scale that its parents give. The child is about to change.
    #[inline(always)]
    pub(super) fn place<T: Real>(
        &self,
        values: &[Block<T>],
        known: &mut Features<T>,
    ) -> [Block<T>; 2] {
        let mut shift = Block::splat(T::from_f64(self.shift));
        let mut log_scale = Block::splat(T::from_f64(self.log_scale));
        known.forget(self.child);
        for parent in &self.parents {
            parent.add(known.of(parent, values), &mut shift, &mut log_scale);
        }
        [shift, log_scale]
    }

    pub(super) fn only_shifts(&self) -> bool {
        self.log_scale == 0.0 && self.parents.iter().all(|parent| parent.log_scale.is_zero())
    }

    fn map<T: Real>(
        &self,
        values: &mut [Block<T>],
        log_jacobian: &mut Block<T>,
        known: &mut Features<T>,
        onwards: bool,
    ) {
        vectorize(
            #[inline(always)]
            || {
                let [shift, log_scale] = self.place(values, known);
                if self.only_shifts() {
                    let (child, sign) =
                        (&mut values[self.child], if onwards { T::ONE } else { -T::ONE });
                    for lane in 0..BLOCK {
                        let shifted = sign.mul_add(shift[lane], child[lane]);
                        child[lane] = T::select(self.winds, wrap(shifted), shifted);
                    }
                    return;
                }
                let (child, limit) = (&mut values[self.child], T::from_f64(MAX_LOG_SCALE));
                for lane in 0..BLOCK {
                    let log_scale = limit.smaller((-limit).larger(log_scale[lane]));
                    let (scale, value) = (log_scale.exp(), child[lane]);
                    let undone = (value - shift[lane]) / scale;
                    child[lane] = T::select(onwards, scale.mul_add(value, shift[lane]), undone);
                    log_jacobian[lane] += log_scale;
                }
            },
        );
    }
}

impl Parent {
    /// Whether the child's scale changes by more than half over the bulk of this parent.
    pub fn makes_a_neck(&self) -> bool {
        self.log_scale.coefficients[0].abs() > 0.2
    }

    #[inline(always)]
    fn add<T: Real>(
        &self,
        [first, second, ..]: [&Block<T>; 4],
        shift: &mut Block<T>,
        log_scale: &mut Block<T>,
    ) {
        if self.shift.is_linear() {
            self.shift.add(|t| [t], first, shift);
        } else {
            self.shift.add(shift_basis, first, shift);
        }
        if !self.log_scale.is_zero() {
            self.log_scale.add(scale_basis, second, log_scale);
        }
    }
}

impl<const TERMS: usize> Spline<TERMS> {
    pub const ZERO: Self = Self { centre: 0.0, sharpness: 1.0, coefficients: [0.0; TERMS] };

    pub(super) fn is_zero(&self) -> bool {
        self.coefficients == [0.0; TERMS]
    }

    /// As those of a shear are.
    pub(super) fn is_linear(&self) -> bool {
        self.coefficients[1..].iter().all(|&coefficient| coefficient == 0.0)
    }

    /// Of its first terms.
    #[inline(always)]
    fn add<T: Real, const USED: usize>(
        &self,
        basis: impl Fn(T) -> [T; USED],
        features: &Block<T>,
        sums: &mut Block<T>,
    ) {
        let (centre, sharpness) = (T::from_f64(self.centre), T::from_f64(self.sharpness));
        let coefficients = self.coefficients.map(T::from_f64);
        for lane in 0..BLOCK {
            let terms = basis((features[lane] - centre) * sharpness);
            for term in 0..USED {
                sums[lane] = coefficients[term].mul_add(terms[term], sums[lane]);
            }
        }
    }
}
