//! Straightening ridges that follow no coordinate, by projection pursuit (Friedman and Stuetzle,
//! 1981). Each layer finds the direction u along which the points bend most, makes u a coordinate,
//! and shifts the others by a spline in it.

use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use super::frame::{Frame, factors_of};
use super::mixture::Training;
use crate::methods::guided::heuristics::Heuristics;
use crate::numeric::simd::vectorize;
use crate::numeric::tall::{columns, combine, cross, product, project, symmetric_cross, times};
use crate::numeric::weights::{resample, select};
use crate::proposal::transformation::{
    Conditional, Edge, Parent, SHIFT_TERMS, Spline, Transformation, features, shift_basis,
};

/// The terms of a shift's spline that are not linear.
const TERMS: usize = SHIFT_TERMS - 1;
/// Starts and steps of the power method that guesses a direction, and steps that refine the best.
const STARTS: usize = 8;
const GUESSING_STEPS: usize = 10;
const REFINING_STEPS: usize = 8;
/// Layers whose shifts grow as u². Each squares the reach of the tails, so the rest level off.
const MOST_UNBOUNDED: usize = 2;

/// In the order in which they take a position to a point.
pub fn fit(training: Training, heuristics: &Heuristics, generator: &mut Pcg64) -> Vec<Conditional> {
    let dimension = training.periodic.len();
    let axes = Vec::from_iter((0..dimension).filter(|&axis| !training.periodic[axis]));
    let rows =
        resample(training.weights, heuristics.points_to_regress.min(training.weights.len()), 0.5);
    let (mut points, mut found) = (select(training.points, dimension, &rows), Vec::new());
    let needed = heuristics.layer_gain + 8.0 * axes.len() as f64 / rows.len() as f64;
    let mut unbounded = 0;
    for _ in 1..axes.len().min(heuristics.most_layers + 1) {
        let Some(frame) = Frame::new(&points, dimension, &axes) else { break };
        let edges = &[Edge::Log, Edge::Open][..if unbounded < MOST_UNBOUNDED { 2 } else { 1 }];
        let Some(bend) = frame.pursue(edges, needed, generator) else { break };
        unbounded += usize::from(bend.edge == Edge::Open);
        let layer =
            Transformation { conditionals: frame.layer(&bend, &axes), marginals: Vec::new() };
        points = layer.undo_rows(&points, dimension).0;
        found.splice(0..0, layer.conditionals);
    }
    found
}

/// What a spline along one direction explains of the white points.
struct Bend {
    direction: DVector<f64>,
    edge: Edge,
    /// In mean log density.
    gain: f64,
    along: Vec<f64>,
    /// The spline's terms. They are rid of their `means` and their `trend` in u, and made orthonormal by `mixing`.
    raw: DMatrix<f64>,
    means: DVector<f64>,
    trend: DVector<f64>,
    mixing: DMatrix<f64>,
    /// The covariance of each white coordinate with each of those.
    loadings: DMatrix<f64>,
}

/// A spline in u, or in its quantile, with unit variance either way.
fn spline(edge: Edge, coefficients: [f64; SHIFT_TERMS]) -> Spline<SHIFT_TERMS> {
    let (centre, sharpness) = if edge == Edge::Open { (0.0, 1.0) } else { (0.5, 12.0_f64.sqrt()) };
    Spline { centre, sharpness, coefficients }
}

/// At this distance past each u.
fn raw_terms(along: &[f64], past: f64, edge: Edge) -> DMatrix<f64> {
    let Spline { centre, sharpness, .. } = spline(edge, [0.0; SHIFT_TERMS]);
    let (mut places, mut terms) = (along.to_vec(), Vec::with_capacity(TERMS * along.len()));
    vectorize(
        #[inline(always)]
        || {
            for u in &mut places {
                *u = (features(*u + past, edge)[0] - centre) * sharpness;
            }
        },
    );
    for term in 1..SHIFT_TERMS {
        terms.extend(places.iter().map(|&t| shift_basis(t)[term]));
    }
    DMatrix::from_vec(along.len(), TERMS, terms)
}

/// For each row, the product of the two's.
fn row_products(a: &DMatrix<f64>, b: &DMatrix<f64>) -> Vec<f64> {
    let mut sums = vec![0.0; a.nrows()];
    for (a, b) in columns(a).into_iter().zip(columns(b)) {
        sums.iter_mut().zip(a).zip(b).for_each(|((sum, a), b)| *sum += a * b);
    }
    sums
}

impl Frame {
    fn pursue(&self, edges: &[Edge], needed: f64, generator: &mut Pcg64) -> Option<Bend> {
        let by_gain = |a: &Bend, b: &Bend| a.gain.total_cmp(&b.gain);
        let guesses = self.guesses(generator);
        let tried = guesses.column_iter().filter_map(|guess| self.bend(guess.into(), Edge::Log));
        let guess = tried.max_by(by_gain).filter(|guess| guess.gain > 0.4 * needed)?;
        let refined = edges.iter().filter_map(|&edge| {
            let mut bend = self.bend(guess.direction.clone(), edge)?;
            for _ in 0..REFINING_STEPS {
                let Some(better) = self.refine(&bend) else { break };
                bend = better;
            }
            Some(bend)
        });
        refined.max_by(by_gain).filter(|bend| bend.gain > needed)
    }

    /// Directions u whose square best predicts some other direction, by the higher-order power
    /// method (De Lathauwer, De Moor and Vandewalle, 2000) on the third moments.
    fn guesses(&self, generator: &mut Pcg64) -> DMatrix<f64> {
        let mut directions =
            DMatrix::from_fn(self.mean.len(), STARTS, |_, _| generator.sample(StandardNormal));
        directions.column_iter_mut().for_each(|mut direction| _ = direction.normalize_mut());
        for _ in 0..GUESSING_STEPS {
            let along = times(&self.white, &directions);
            let mut responses = self.across(&along, &along);
            for (mut response, direction) in
                responses.column_iter_mut().zip(directions.column_iter())
            {
                response -= direction * direction.dot(&response);
            }
            let pulls = self.across(&along, &times(&self.white, &responses));
            for (mut direction, pull) in directions.column_iter_mut().zip(pulls.column_iter()) {
                direction.copy_from(&(pull.normalize() + &direction * 0.3).normalize());
            }
        }
        directions
    }

    /// The sums over the points of each white coordinate times each column of a product of elements.
    fn across(&self, a: &DMatrix<f64>, b: &DMatrix<f64>) -> DMatrix<f64> {
        let products = product(a.as_slice(), b.as_slice());
        cross(&columns(&self.white), &Vec::from_iter(products.chunks(a.nrows())))
    }

    fn bend(&self, direction: DVector<f64>, edge: Edge) -> Option<Bend> {
        let (white, count) = (columns(&self.white), self.white.nrows() as f64);
        let along = combine(&white, direction.as_slice());
        let raw = raw_terms(&along, 0.0, edge);
        let terms = columns(&raw);
        let means = project(&terms, &vec![1.0; along.len()]) / count;
        let covariances = cross(&white, &terms) / count;
        let trend = covariances.tr_mul(&direction);
        let explained = &means * means.transpose() + &trend * trend.transpose();
        let [_, mixing] = factors_of(cross(&terms, &terms) / count - explained)?;
        let loadings = (covariances - &direction * trend.transpose()) * mixing.transpose();
        let rest =
            (DMatrix::identity(TERMS, TERMS) - loadings.tr_mul(&loadings)).cholesky()?.unpack();
        let gain = -rest.diagonal().iter().map(|&scale| libm::log(scale)).sum::<f64>();
        gain.is_finite().then_some(Bend {
            direction,
            edge,
            gain,
            along,
            raw,
            means,
            trend,
            mixing,
            loadings,
        })
    }

    /// A Gauss–Newton step of the direction, if it gains.
    fn refine(&self, bend: &Bend) -> Option<Bend> {
        const STEP: f64 = 1e-3;
        let Bend { along, edge, raw, means, trend, mixing, loadings, .. } = bend;
        let (mut terms, mut slopes) = (raw.clone(), raw_terms(along, STEP, *edge));
        let [own, rates] =
            [&mut terms, &mut slopes].map(|all| all.as_mut_slice().chunks_mut(along.len()));
        for ((terms, slopes), (mean, trend)) in own.zip(rates).zip(means.iter().zip(trend)) {
            for ((term, slope), u) in terms.iter_mut().zip(slopes).zip(along) {
                (*slope, *term) =
                    ((*slope - *term) * STEP.recip() - trend, *term - mean - trend * u);
            }
        }
        let identity = DMatrix::identity(TERMS, TERMS);
        let precision = (&identity - loadings.tr_mul(loadings)).cholesky()?.inverse();
        let curvature = mixing.tr_mul(&(&precision - identity)) * mixing;
        let misses =
            times(&self.white, &(loadings * precision * mixing)) - times(&terms, &curvature);
        let stiffness = row_products(&times(&slopes, &curvature), &slopes);
        let white = columns(&self.white);
        let stiffened = Vec::from_iter(white.iter().map(|column| product(column, &stiffness)));
        let stiffened = Vec::from_iter(stiffened.iter().map(Vec::as_slice));
        let damping = DMatrix::identity(white.len(), white.len()) * (1e-3 * along.len() as f64);
        let pulls = project(&white, &row_products(&misses, &slopes));
        let step = (symmetric_cross(&white, &stiffened) + damping).cholesky()?.solve(&pulls);
        let mut tried = [1.0, 0.3]
            .into_iter()
            .filter_map(|share| self.bend((&bend.direction + &step * share).normalize(), *edge));
        tried.find(|better| better.gain > bend.gain + 0.005)
    }

    /// The shifts, and then the shear that takes u back to the coordinate that it stood in for.
    fn layer(&self, bend: &Bend, axes: &[usize]) -> Vec<Conditional> {
        let sway = self.sway(&bend.direction);
        // A shear's scale is positive, so the pivot must rise with u.
        let pivot = sway.imax();
        if sway[pivot] < 0.5 * sway.amax()
            && let Some(turned) = self.bend(-&bend.direction, bend.edge)
        {
            return self.layer(&turned, axes);
        }
        let curves = &self.factor * &bend.loadings * &bend.mixing;
        let parent = |axis, edge, shift| Parent { axis, edge, shift, log_scale: Spline::ZERO };
        let others = || (0..axes.len()).filter(|&at| at != pivot);
        let shift = |at: usize| {
            let coefficients =
                std::array::from_fn(|term| if term == 0 { 0.0 } else { curves[(at, term - 1)] });
            let parents = vec![parent(axes[pivot], bend.edge, spline(bend.edge, coefficients))];
            Conditional { child: axes[at], shift: 0.0, log_scale: 0.0, parents, winds: false }
        };
        others().map(shift).chain([self.shear(&bend.direction, axes)]).collect()
    }
}
