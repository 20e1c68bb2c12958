//! Finding, in a formula's graph, the curve that it fits to data.
//!
//! That is whatever is subtracted from a named vector of data, as in `normal_lpdf(y, curve, sd)` or
//! a sum of squares; or the rate of Poisson counts.

use std::sync::Arc;

use rayon::prelude::*;

use super::{Model, Space};
use crate::api::annotations::Fit;
use crate::formula::graph::{Graph, NodeId};
use crate::formula::operation::Operation;
use crate::formula::program::{Binary, Unary};
use crate::formula::reference::{evaluate_with, footprint};
use crate::formula::tensor::{Rule, Tensor};

const MOST_FITS: usize = 6;
/// Beyond these a picture of the data is a blot, and slow to make.
const MOST_ROWS: usize = 20_000;
/// Draws for the band: as many as the work allows, and with too few there is none.
const DRAWS: std::ops::RangeInclusive<usize> = 20..=100;
/// The array elements that one pass over the draws may compute.
const WORK: f64 = 5e6;
/// The elements of an array that cost as much as one operation in a loop, which is taken alone.
const LOOP_COST: f64 = 5.0;
/// Places at which a curve is drawn between sparse data.
const GRID: usize = 400;

/// The fitted values are `data * keep + node * sign`.
struct Curve {
    name: String,
    data: Arc<[f64]>,
    node: NodeId,
    keep: f64,
    sign: f64,
}

impl Model {
    /// `draws` are rows of the parameters' columns.
    pub(crate) fn fits(&self, draws: &[&[f64]]) -> Vec<Fit> {
        let formula = &self.0.formula;
        let mut work = footprint(&formula.graph, formula.root).computed;
        if !formula.graph.steps.is_empty() {
            // The footprint counts a loop's body once.
            work += self
                .program(Space::Latent, false)
                .map_or(f64::INFINITY, |own| LOOP_COST * own.cost());
        }
        let affordable = (WORK / work) as usize;
        if affordable < *DRAWS.start() {
            return Vec::new();
        }
        let stride = draws.len().div_ceil(affordable.min(*DRAWS.end())).max(1);
        let draws: Vec<&[f64]> = draws.iter().copied().step_by(stride).collect();
        let (mut fits, mut inner) = (Vec::new(), Vec::new());
        // From the root down, so that `t - t0` within a curve is not taken for another.
        for node in (0..=formula.root.0).rev().map(NodeId) {
            if fits.len() < MOST_FITS
                && !inner.contains(&node)
                && let Some(curve) = self.curve_at(node)
                && let Some(fit) = self.fit(&curve, &draws, affordable)
            {
                inner.extend(upstream(&formula.graph, curve.node));
                fits.push(fit);
            }
        }
        fits.reverse();
        fits
    }

    fn curve_at(&self, node: NodeId) -> Option<Curve> {
        let graph = &self.0.formula.graph;
        let Tensor { shape, rule: Rule::Map(operation), operands } = &graph.nodes()[node.0] else {
            return None;
        };
        let (&[3..=MOST_ROWS], &[left, right]) = (&shape[..], &operands[..]) else { return None };
        let measured = |node| {
            let data = graph.values(node).filter(|data| data.len() == shape[0])?;
            Some((self.name_of(data)?, data.clone()))
        };
        match operation {
            Operation::Binary(Binary::Subtract) => {
                let ((name, data), sign) =
                    measured(left).zip(Some(-1.0)).or(measured(right).zip(Some(1.0)))?;
                Some(Curve { name, data, node: whole_residual(graph, node), keep: 1.0, sign })
            }
            Operation::Weigh => {
                let (name, data) = measured(left)?;
                // The logarithm of a Poisson rate is capped.
                let logarithm = &graph.nodes()[graph.nodes()[right.0].operands.first()?.0];
                let rate = *logarithm.operands.first()?;
                // A binomial's probability has a logarithm too, but is not taken from the term.
                let is_poisson = logarithm.rule == Rule::Map(Operation::Unary(Unary::Log))
                    && graph.nodes().iter().any(|other| other.operands == [node, rate]);
                is_poisson.then_some(Curve { name, data, node: rate, keep: 0.0, sign: 1.0 })
            }
            _ => None,
        }
    }

    /// Of a vector of data, or of its logarithm.
    fn name_of(&self, values: &[f64]) -> Option<String> {
        self.vectors(values.len()).find_map(|(name, own)| {
            let is_log = own.iter().zip(values).all(|(x, y)| (x.ln() - y).abs() <= 1e-12 * y.abs());
            (own == values).then(|| name.to_owned()).or(is_log.then(|| format!("log {name}")))
        })
    }

    fn vectors(&self, length: usize) -> impl Iterator<Item = (&str, &[f64])> {
        let used = self.0.data.iter().filter(move |(_, array)| array.shape == [length]);
        used.map(|(name, array)| (name.as_str(), &*array.values))
    }

    /// The data that the curve runs along: of those that it depends on, the one with most values.
    fn abscissa(&self, curve: &Curve) -> (String, Vec<f64>) {
        let (graph, rows) = (&self.0.formula.graph, curve.data.len());
        let constants = upstream(graph, curve.node).filter_map(|node| graph.values(node));
        let constants: Vec<_> =
            constants.filter(|c| c.len() == rows && **c != curve.data).collect();
        let distinct_if_used = |x: &[f64]| {
            let order = order_of(x);
            let steps = || order.windows(2).filter(|pair| x[pair[0]] < x[pair[1]]);
            // Constants are folded, so the graph may hold only `2*pi*x` or `log(x)`.
            let follows = |c: &&Arc<[f64]>| {
                steps().all(|pair| c[pair[0]] < c[pair[1]])
                    || steps().all(|pair| c[pair[0]] > c[pair[1]])
            };
            Some(steps().count()).filter(|&steps| steps > 1 && constants.iter().any(follows))
        };
        let others =
            self.vectors(rows).filter(|&(name, _)| !curve.name.split(' ').any(|own| own == name));
        let best = others
            .filter_map(|(name, x)| Some((distinct_if_used(x)?, name, x)))
            .max_by_key(|found| found.0);
        best.map_or_else(
            || ("row".to_owned(), (0..rows).map(|row| row as f64).collect()),
            |(_, name, x)| (name.to_owned(), x.to_vec()),
        )
    }

    fn fit(&self, curve: &Curve, draws: &[&[f64]], affordable: usize) -> Option<Fit> {
        let (name, x) = self.abscissa(curve);
        let first = self.values(curve, draws.first()?, None)?;
        let differs =
            |a: f64, b: f64| (a - b).abs() > 1e-7 * (a.abs() + b.abs() + curve.data[0].abs());
        if !first.iter().any(|&value| differs(value, first[0])) {
            return None;
        }
        let band = |places: Option<(&[f64], &[f64])>| -> Option<Vec<[f64; 4]>> {
            let curves: Vec<Vec<f64>> = draws
                .par_iter()
                .map(|draw| self.values(curve, draw, places))
                .collect::<Option<_>>()?;
            let at_row = |(row, &place): (usize, &f64)| {
                let mut values: Vec<f64> = curves.iter().map(|curve| curve[row]).collect();
                values.sort_unstable_by(f64::total_cmp);
                let [low, median, high] =
                    [0.05, 0.5, 0.95].map(|p| values[(p * values.len() as f64) as usize]);
                [place, low, median, high]
            };
            Some(places.map_or(&x[..], |places| places.1).iter().enumerate().map(at_row).collect())
        };
        let at_data =
            band(None).filter(|band| band.as_flattened().iter().all(|value| value.is_finite()))?;
        let residuals = curve.data.iter().zip(&at_data).map(|(y, band)| y - band[2]).collect();

        // It can be drawn between the data only if each row's value depends on its abscissa alone.
        let (rows, order) = (x.len(), order_of(&x));
        let turned: Vec<f64> = (0..rows).map(|row| x[(row + 1) % rows]).collect();
        let is_function = self.values(curve, draws[0], Some((&x, &turned))).is_some_and(|values| {
            (0..rows).all(|row| !differs(values[row], first[(row + 1) % rows]))
        });
        let passes = GRID.div_ceil(rows);
        let [low, high] = [x[order[0]], x[order[rows - 1]]];
        let grid: Vec<f64> = (0..passes * rows)
            .map(|at| low + (high - low) * at as f64 / (passes * rows - 1) as f64)
            .collect();
        let is_worthwhile = is_function && passes * draws.len() <= 2 * affordable;
        let mut points = at_data;
        for places in grid.chunks(rows).filter(|_| is_worthwhile) {
            points.extend(band(Some((&x, places)))?);
        }
        points.retain(|point| point.iter().all(|value| value.is_finite()));
        points.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let data = x.iter().zip(curve.data.iter()).map(|(&x, &y)| [x, y]).collect();
        Some(Fit { names: [name, curve.name.clone()], data, curve: points, residuals })
    }

    /// The curve at one draw. With `moved`, each constant that is linear in the first of its two
    /// vectors is taken at the second.
    fn values(
        &self,
        curve: &Curve,
        draw: &[f64],
        moved: Option<(&[f64], &[f64])>,
    ) -> Option<Vec<f64>> {
        let (formula, mut found) = (&self.0.formula, Vec::new());
        evaluate_with(&formula.graph, formula.root, |tensor, operands| {
            let mut values = tensor.evaluate(operands, draw);
            if let (Rule::Constant(_), Some((from, to))) = (&tensor.rule, moved)
                && values != curve.data
            {
                values = along_line(from, &values, to).unwrap_or(values);
            }
            if std::ptr::eq(tensor, &formula.graph.nodes()[curve.node.0]) {
                found.push(values.clone());
            }
            values
        });
        // One that a loop works out many times is no one curve.
        let [own] = &found[..] else { return None };
        let fitted =
            curve.data.iter().zip(own.iter()).map(|(y, own)| curve.keep * y + curve.sign * own);
        (own.len() == curve.data.len()).then(|| fitted.collect())
    }
}

/// From `y - a` on to `y - a - b*x`.
fn whole_residual(graph: &Graph, start: NodeId) -> NodeId {
    let extends = |node: NodeId, tensor: &Tensor| match tensor.rule {
        Rule::Map(Operation::Binary(Binary::Add)) => tensor.operands.contains(&node),
        Rule::Map(Operation::Binary(Binary::Subtract)) => tensor.operands[0] == node,
        _ => false,
    };
    let next =
        |&node: &NodeId| graph.nodes().iter().position(|tensor| extends(node, tensor)).map(NodeId);
    std::iter::successors(Some(start), next).last().unwrap_or(start)
}

fn upstream(graph: &Graph, node: NodeId) -> impl Iterator<Item = NodeId> {
    let last_uses = graph.last_uses(&[node]);
    (0..=node.0).filter(move |&at| last_uses[at].is_some()).map(NodeId)
}

fn order_of(x: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..x.len()).collect();
    order.sort_by(|&a, &b| x[a].total_cmp(&x[b]));
    order
}

/// If `y` is linear in `x`, its values at `places`.
fn along_line(x: &[f64], y: &[f64], places: &[f64]) -> Option<Arc<[f64]>> {
    let distance = |at: &usize| (x[*at] - x[0]).abs();
    let far = (0..x.len())
        .filter(|_| x.len() == y.len())
        .max_by(|a, b| distance(a).total_cmp(&distance(b)))?;
    let line = |at: &f64| y[0] + (y[far] - y[0]) * (at - x[0]) / (x[far] - x[0]);
    let slack = 1e-9 * (y[0].abs() + y[far].abs());
    x.iter()
        .zip(y)
        .all(|(x, y)| (line(x) - y).abs() <= slack)
        .then(|| places.iter().map(line).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// At the one draw a = 1, b = 2.
    fn fits(formula: &str) -> Vec<Fit> {
        let data = "t = [3, 0, 1, 4]\ny = [9, 2, 4, 8]\nerr = [1, 2, 3, 4]\ng = [0, 1, 1, 0]";
        let text = format!(
            "[parameters]\na = {{}}\nb = {{}}\n[data]\n{data}\n[model]\nlog_density = '{formula}'"
        );
        Model::parse(&text, "").unwrap().fits(&[&[1.0, 2.0]])
    }

    #[test]
    fn the_curve_is_found_however_it_is_written_and_drawn_between_the_data() {
        for formula in [
            "sum(normal_lpdf(y, a + b*sin(3*t - a)**2, err))",
            "-sum(((y - a - b*sin(3*t - a)**2)/err)**2)",
            "-sum(abs(a + b*sin(3*t - a)**2 - y))",
            "sum(poisson_lpmf(y, a + b*sin(3*t - a)**2))",
        ] {
            let [fit] = &fits(formula)[..] else { panic!("{formula}") };
            let truth = |t: f64| 1.0 + 2.0 * (3.0 * t - 1.0).sin().powi(2);
            assert_eq!(fit.names, ["t", "y"]);
            assert!(
                fit.curve.len() > GRID
                    && fit.curve.iter().all(|at| (at[2] - truth(at[0])).abs() < 1e-9)
            );
            assert!((fit.residuals[0] - (9.0 - truth(3.0))).abs() < 1e-9);
        }
    }

    #[test]
    fn a_curve_of_more_than_its_abscissa_stays_at_the_data() {
        let [fit] = &fits("sum(normal_lpdf(y, a*g + b*t, 1))")[..] else { panic!() };
        assert_eq!(fit.curve.iter().map(|at| at[2]).collect::<Vec<_>>(), [1.0, 3.0, 6.0, 8.0]);
    }

    #[test]
    fn a_formula_with_no_curve_has_no_fit() {
        assert!(fits("sum(normal_lpdf(y, a, b))").is_empty());
        assert!(fits("sum(binomial_lpmf(y, 10, 1/(b + t)))").is_empty());
    }
}
