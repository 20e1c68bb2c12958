//! Learning each [`Conditional`]: each coordinate takes as parents those that best predict its
//! place and scale, greedily, for as long as the graph stays free of cycles.

use nalgebra::{DMatrix, DVector};

use super::kinship::Kinship;
use super::mixture::Training;
use crate::methods::guided::heuristics::Heuristics;
use crate::numeric::simd::horizontal;
use crate::numeric::simd::{LANES, Real, vectorize};
use crate::numeric::tall::{combine, product, project, symmetric_cross};
use crate::numeric::triangle::unpack;
use crate::numeric::weights::effective_size;
use crate::proposal::transformation::{
    Conditional, Edge, MAX_LOG_SCALE, Parent, SCALE_TERMS, SHIFT_TERMS, Spline, features,
    scale_basis, shift_basis,
};
use crate::proposal::wrap;

/// One value for each point.
type Column = Vec<f64>;

struct Coordinate {
    edge: Edge,
    /// The centre and sharpness of each of its features.
    units: [(f64, f64); 2],
    values: Column,
    shift_terms: Vec<Column>,
    scale_terms: Vec<Column>,
    parents: Vec<usize>,
    /// What its parents leave unexplained, in units of the scale that they predict.
    residuals: Column,
    conditional: Option<Conditional>,
}

/// None if nothing but linear dependence shows, which a mixture has already.
pub fn fit(
    training: Training,
    edges: &[Edge],
    kinship: &Kinship,
    heuristics: &Heuristics,
) -> Vec<Conditional> {
    let (dimension, count) = (training.periodic.len(), training.weights.len());
    let rows = Vec::from_iter((0..count).step_by(count.div_ceil(heuristics.points_to_regress)));
    let rows = &rows[..rows.len() / LANES * LANES];
    let mass: f64 = rows.iter().map(|&row| training.weights[row]).sum();
    let weights = Column::from_iter(rows.iter().map(|&row| training.weights[row] / mass));
    let column =
        |axis: usize| rows.iter().map(|row| training.points[row * dimension + axis]).collect();
    let mut coordinates = Vec::from_iter(
        (0..dimension).map(|axis| Coordinate::new(column(axis), edges[axis], &weights)),
    );
    let usable = |axis: &usize| {
        !training.periodic[*axis] && coordinates[*axis].units.iter().all(|unit| unit.1.is_normal())
    };
    let axes = Vec::from_iter((0..dimension).filter(usable));
    let bases = Vec::from_iter(coordinates.iter().enumerate().map(|(axis, coordinate)| {
        let leads = kinship.may_lead(axis);
        [&coordinate.shift_terms, &coordinate.scale_terms]
            .map(|terms| projectors(if leads { terms } else { &[] }, &weights))
    }));
    let weighted = Vec::from_iter(
        coordinates.iter().map(|coordinate| product(&coordinate.residuals, &weights)),
    );
    let needed = heuristics.parent_gain
        + (SHIFT_TERMS + SCALE_TERMS) as f64 * 2.0 / effective_size(&weights);

    let hidden = hidden_scales(training, rows, &weights, &bases);

    for round in 0..heuristics.most_parents {
        let mut links = Vec::new();
        for &child in axes.iter().filter(|&&child| coordinates[child].parents.len() == round) {
            let residuals = &coordinates[child].residuals;
            let log_sizes = log_sizes(residuals);
            for &parent in axes.iter().filter(|parent| {
                kinship.allows(**parent, child) && !coordinates[child].parents.contains(parent)
            }) {
                let [shifts, scales] = &bases[parent];
                let gain_of = |share: f64| -0.5 * libm::log1p(-share.min(1.0 - 1e-12));
                // A first parent must earn its place by what is not linear.
                let linear = if round == 0 {
                    gain_of(dot(&weighted[parent], residuals).powi(2))
                } else {
                    0.0
                };
                let gain =
                    gain_of(predicted(shifts, residuals)) - linear + predicted(scales, &log_sizes);
                let gain = if round == 0 { gain.max(hidden[parent][child]) } else { gain };
                // The scale of many goes first, or it might become a child of one of them.
                let rank = if round == 0 && hidden[parent][child] > needed {
                    hidden[parent].iter().sum()
                } else {
                    0.0
                };
                links.extend((gain > needed).then_some((gain + rank, parent, child)));
            }
        }
        links.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (_, parent, child) in links {
            if coordinates[child].parents.len() == round && !ancestors(&coordinates, parent)[child]
            {
                coordinates[child].parents.push(parent);
                if let Some((conditional, residuals)) = regress(&coordinates, child, &weights) {
                    (coordinates[child].conditional, coordinates[child].residuals) =
                        (Some(conditional), residuals);
                }
            }
        }
    }
    let mut steps =
        Vec::from_iter(coordinates.iter().filter_map(|coordinate| coordinate.conditional.clone()));
    steps.sort_by_cached_key(|step| {
        ancestors(&coordinates, step.child).iter().filter(|&&is| is).count()
    });
    steps
}

/// For each parent and child, the gain from predicting the scale of what a linear regression on all
/// the others leaves of the child. That shows a funnel about a mean which is itself uncertain.
fn hidden_scales(
    training: Training,
    rows: &[usize],
    weights: &[f64],
    bases: &[[Vec<Column>; 2]],
) -> Vec<Vec<f64>> {
    let dimension = bases.len();
    let mut columns = vec![Column::new(); dimension];
    if let Some(whole) = rows.first().and_then(|_| training.cloud(rows).enclose()) {
        let offsets = Vec::from_iter((0..dimension).map(|axis| {
            let gaps =
                rows.iter().map(|row| training.points[row * dimension + axis] - whole.mean[axis]);
            Column::from_iter(gaps.map(|gap| if training.periodic[axis] { wrap(gap) } else { gap }))
        }));
        let whitener = unpack(dimension, &whole.whitener);
        let all = combine(&slices(&offsets), whitener.tr_mul(&whitener).as_slice());
        columns = all.chunks(rows.len()).map(<[f64]>::to_vec).collect();
    }
    columns.iter_mut().for_each(|column| *column = log_sizes(column));
    columns.iter_mut().for_each(|column| column.resize(weights.len(), 0.0));
    let gains = |(parent, [_, scales]): (usize, &[Vec<Column>; 2])| {
        (0..dimension)
            .map(|child| if child == parent { 0.0 } else { predicted(scales, &columns[child]) })
            .collect()
    };
    bases.iter().enumerate().map(gains).collect()
}

/// The variance of what these projectors predict of a column.
fn predicted(projectors: &[Column], column: &[f64]) -> f64 {
    project(&slices(projectors), column).norm_squared()
}

impl Coordinate {
    fn new(values: Column, edge: Edge, weights: &[f64]) -> Self {
        let ((centre, sharpness), residuals) = standardise(values.clone(), weights);
        // Quantiles help only where the points come near the bound.
        let near = centre - 3.0 / sharpness < -1.0 && sharpness < 5.0;
        let edge = if near { edge } else { Edge::Open };
        let [(first, of_shift), (second, of_scale)] = [0, 1].map(|feature| {
            standardise(
                mapped(
                    values.clone(),
                    #[inline(always)]
                    |z| features(z, edge)[feature],
                ),
                weights,
            )
        });
        let (shift_terms, scale_terms) =
            (expand(&of_shift, shift_basis), expand(&of_scale, scale_basis));
        Self {
            edge,
            units: [first, second],
            values,
            shift_terms,
            scale_terms,
            parents: Vec::new(),
            residuals,
            conditional: None,
        }
    }

    fn spline<const TERMS: usize>(&self, feature: usize, coefficients: &[f64]) -> Spline<TERMS> {
        let (centre, sharpness) = self.units[feature];
        Spline { centre, sharpness, coefficients: std::array::from_fn(|term| coefficients[term]) }
    }
}

/// A column for each term of the basis.
fn expand<const TERMS: usize>(values: &[f64], basis: impl Fn(f64) -> [f64; TERMS]) -> Vec<Column> {
    let mut terms: [Column; TERMS] = std::array::from_fn(|_| vec![0.0; values.len()]);
    for (row, &value) in values.iter().enumerate() {
        terms.iter_mut().zip(basis(value)).for_each(|(column, term)| column[row] = term);
    }
    terms.into()
}

/// The centre and sharpness, and the values in those units.
fn standardise(mut values: Column, weights: &[f64]) -> ((f64, f64), Column) {
    let centre = dot(&values, weights);
    values.iter_mut().for_each(|value| *value -= centre);
    let sharpness = dot(&product(&values, &values), weights).sqrt().recip();
    values.iter_mut().for_each(|value| *value *= sharpness);
    ((centre, sharpness), values)
}

/// Which coordinates `axis` descends from, itself among them.
fn ancestors(coordinates: &[Coordinate], axis: usize) -> Vec<bool> {
    let (mut found, mut waiting) = (vec![false; coordinates.len()], vec![axis]);
    while let Some(next) = waiting.pop() {
        if !std::mem::replace(&mut found[next], true) {
            waiting.extend(&coordinates[next].parents);
        }
    }
    found
}

/// Maximum likelihood, by least squares for the shift and Fisher scoring for the log scale in turn.
fn regress(
    coordinates: &[Coordinate],
    child: usize,
    weights: &[f64],
) -> Option<(Conditional, Column)> {
    const ROUNDS: usize = 6;
    let (own, ones) = (&coordinates[child], vec![1.0; weights.len()]);
    let parents = || own.parents.iter().map(|&parent| &coordinates[parent]);
    let shift_terms = slices([&ones].into_iter().chain(parents().flat_map(|p| &p.shift_terms)));
    let scale_terms = slices([&ones].into_iter().chain(parents().flat_map(|p| &p.scale_terms)));
    let of_scale = Regression::new(&scale_terms, weights);
    let (mut shift, mut log_scale) = (DVector::zeros(0), DVector::zeros(0));
    let (mut precisions, mut residuals) = (ones.clone(), Column::new());
    // Ridges, as from priors of a third of a unit, keep a few copies in a tail from ruling its terms.
    let (doubt, variance) =
        (10.0 / effective_size(weights), standardise(own.values.clone(), weights).0.1.powi(-2));
    for round in 0..ROUNDS {
        let sharpened = product(&product(&precisions, &precisions), weights);
        // What shrinks with the scale is left to the mixture, so the shift is the one that holds in a neck.
        let scales = Column::from_iter(
            precisions.iter().map(|precision| (precision * variance.sqrt()).recip()),
        );
        let later = parents()
            .skip(1)
            .filter(|_| round > 0 && coordinates[own.parents[0]].edge != Edge::Open);
        let shrinking =
            Vec::from_iter(later.map(|parent| product(&parent.shift_terms[0], &scales)));
        let terms = [&shift_terms[..], &slices(&shrinking)].concat();
        shift = Regression::new(&terms, &sharpened).solve(&own.values, doubt / variance)?;
        let misses = Column::from_iter(
            own.values.iter().zip(combine(&terms, shift.as_slice())).map(|(x, mean)| x - mean),
        );
        log_scale = if round < ROUNDS / 2 {
            of_scale.solve(&log_sizes(&misses), doubt)?
        } else {
            // Capped, so that an outlier cannot throw the step.
            let excess =
                product(&misses, &precisions).into_iter().map(|e| 0.5 * ((e * e).min(12.0) - 1.0));
            log_scale + of_scale.solve(&Column::from_iter(excess), 4.0 * doubt)?
        };
        precisions = mapped(
            combine(&scale_terms, log_scale.as_slice()),
            #[inline(always)]
            |g| Real::exp(-g.clamp(-MAX_LOG_SCALE, MAX_LOG_SCALE)),
        );
        residuals = product(&misses, &precisions);
    }
    let parent = |(at, &axis): (usize, &usize)| Parent {
        axis,
        edge: coordinates[axis].edge,
        shift: coordinates[axis].spline(0, &shift.as_slice()[1 + at * SHIFT_TERMS..]),
        log_scale: coordinates[axis].spline(1, &log_scale.as_slice()[1 + at * SCALE_TERMS..]),
    };
    let parents = own.parents.iter().enumerate().map(parent).collect();
    let spread = dot(&product(&residuals, &residuals), weights).sqrt();
    let conditional =
        Conditional { child, shift: shift[0], log_scale: log_scale[0], parents, winds: false };
    spread.is_normal().then(|| (conditional, residuals.iter().map(|e| e / spread).collect()))
}

/// The mean log size of a normal variate is 0.635 below its log scale, so this is unbiased for it.
fn log_sizes(residuals: &[f64]) -> Column {
    mapped(
        residuals.to_vec(),
        #[inline(always)]
        |e| Real::ln(e.abs() + 1e-100) + 0.635,
    )
}

/// The normal equations of weighted least squares. The first term is the constant.
struct Regression {
    weighted: Vec<Column>,
    gram: DMatrix<f64>,
}

impl Regression {
    fn new(terms: &[&[f64]], weights: &[f64]) -> Self {
        let weighted = Vec::from_iter(terms.iter().map(|term| product(term, weights)));
        Self { gram: symmetric_cross(&slices(&weighted), terms), weighted }
    }

    fn solve(&self, response: &[f64], ridge: f64) -> Option<DVector<f64>> {
        let mut gram = self.gram.clone();
        (1..gram.nrows()).for_each(|term| gram[(term, term)] += ridge + 1e-12 * self.gram[0]);
        let solution = gram.cholesky()?.solve(&project(&slices(&self.weighted), response));
        solution.iter().all(|x| x.abs() < 1e30).then_some(solution)
    }
}

/// Orthonormal columns that span the centred terms, each times the weights.
fn projectors(terms: &[Column], weights: &[f64]) -> Vec<Column> {
    let mut basis = vec![(vec![1.0; weights.len()], weights.to_vec())];
    for term in terms {
        let mut rest = term.clone();
        for (unit, weighted) in &basis {
            let along = dot(&rest, weighted);
            rest.iter_mut().zip(unit).for_each(|(rest, unit)| *rest -= along * unit);
        }
        let length = dot(&product(&rest, weights), &rest).sqrt();
        let unit =
            Column::from_iter(rest.iter().map(|x| if length > 1e-6 { x / length } else { 0.0 }));
        basis.push((unit.clone(), product(&unit, weights)));
    }
    basis.into_iter().skip(1).map(|(_, weighted)| weighted).collect()
}

fn slices<'a>(columns: impl IntoIterator<Item = &'a Column>) -> Vec<&'a [f64]> {
    columns.into_iter().map(Vec::as_slice).collect()
}

fn mapped(mut column: Column, map: impl Fn(f64) -> f64) -> Column {
    vectorize(
        #[inline(always)]
        || {
            for value in &mut column {
                *value = map(*value);
            }
        },
    );
    column
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    vectorize(
        #[inline(always)]
        || horizontal::dot(a, b),
    )
}
