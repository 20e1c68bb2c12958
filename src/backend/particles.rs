//! What is done with weighted points, short of moving them.

use super::kernels::Draws;
use super::walk::Particles;
use crate::numeric::weights::{NEGLIGIBLE, normalise, resample, select};

impl From<Draws> for Particles {
    fn from(draws: Draws) -> Self {
        Self { log_base: draws.log_guide, ..Self::new(draws.points, draws.log_density) }
    }
}

impl Particles {
    /// Equally weighted.
    pub fn new(points: Vec<f64>, log_density: Vec<f64>) -> Self {
        let zeros = vec![0.0; log_density.len()];
        Self { points, log_density, log_base: zeros.clone(), log_weight: zeros }
    }

    pub fn len(&self) -> usize {
        self.log_density.len()
    }

    pub fn is_empty(&self) -> bool {
        self.log_density.is_empty()
    }

    pub fn dimension(&self) -> usize {
        (self.points.len() / self.len().max(1)).max(1)
    }

    pub fn rows(&self) -> std::slice::Chunks<'_, f64> {
        self.points.chunks(self.dimension())
    }

    pub fn row(&self, row: usize) -> &[f64] {
        &self.points[row * self.dimension()..][..self.dimension()]
    }

    /// Adding up to 1.
    pub fn weights(&self) -> Vec<f64> {
        normalise(&self.log_weight).0
    }

    /// log(density / base) at each.
    pub fn log_ratios(&self) -> Vec<f64> {
        self.log_density.iter().zip(&self.log_base).map(|(density, base)| density - base).collect()
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        Self {
            points: select(&self.points, self.dimension(), rows),
            log_density: select(&self.log_density, 1, rows),
            log_base: select(&self.log_base, 1, rows),
            log_weight: select(&self.log_weight, 1, rows),
        }
    }

    /// The same in place, for rows in rising order.
    pub fn keep(&mut self, rows: &[usize]) {
        let dimension = self.dimension();
        let Self { points, log_density, log_base, log_weight } = self;
        for (numbers, width) in
            [(points, dimension), (log_density, 1), (log_base, 1), (log_weight, 1)]
        {
            let mut kept = 0;
            for run in rows.chunk_by(|a, b| a + 1 == *b) {
                numbers.copy_within(run[0] * width..(run[0] + run.len()) * width, kept);
                kept += run.len() * width;
            }
            numbers.truncate(kept);
        }
    }

    /// Puts the others in these rows, but for their weights.
    pub fn replace(&mut self, rows: &[usize], others: &Self) {
        let dimension = self.dimension();
        for (at, &row) in rows.iter().enumerate() {
            self.points[row * dimension..][..dimension].copy_from_slice(others.row(at));
            self.log_density[row] = others.log_density[at];
            self.log_base[row] = others.log_base[at];
        }
    }

    /// Those whose density is not zero.
    pub fn alive(mut self) -> Self {
        let rows =
            Vec::from_iter((0..self.len()).filter(|&row| self.log_density[row] > NEGLIGIBLE));
        self.keep(&rows);
        self
    }

    /// At most `count`, evenly spaced.
    pub fn thinned(&self, count: usize) -> Self {
        let count = count.min(self.len());
        self.select(&Vec::from_iter((0..count).map(|at| at * self.len() / count)))
    }

    /// The first, and then one in so many.
    pub fn every(&self, stride: usize) -> Self {
        self.select(&Vec::from_iter((0..self.len()).step_by(stride)))
    }

    /// `count` of them, picked by weight, and so of equal weight.
    pub fn resampled(&self, count: usize, uniform: f64) -> Self {
        let rows = resample(&self.weights(), count, uniform);
        Self { log_weight: vec![0.0; count], ..self.select(&rows) }
    }

    /// Up to `count` points, picked by weight.
    pub fn heaviest(&self, count: usize) -> Vec<f64> {
        select(
            &self.points,
            self.dimension(),
            &resample(&self.weights(), count.min(self.len()), 0.5),
        )
    }

    /// For each coordinate, the sum of squares under `emphasis` over that under their own weights.
    pub fn spreads_under(&self, emphasis: &[f64]) -> Vec<f64> {
        let (weights, mut means) = (self.weights(), vec![0.0; self.dimension()]);
        for (row, weight) in self.rows().zip(&weights) {
            means.iter_mut().zip(row).for_each(|(mean, x)| *mean += weight * x);
        }
        let [mut emphasised, mut own] = [(); 2].map(|()| vec![0.0; means.len()]);
        for ((row, weight), emphasis) in self.rows().zip(&weights).zip(emphasis) {
            for (((emphasised, own), x), mean) in
                emphasised.iter_mut().zip(&mut own).zip(row).zip(&means)
            {
                let square = (x - mean) * (x - mean);
                (*emphasised, *own) = (*emphasised + emphasis * square, *own + weight * square);
            }
        }
        emphasised.iter().zip(own).map(|(emphasised, own)| emphasised / own).collect()
    }

    /// The three coordinates along which that is largest.
    pub fn outlying_axes(&self, emphasis: &[f64]) -> Vec<usize> {
        let spreads = self.spreads_under(emphasis);
        let mut axes = Vec::from_iter(0..spreads.len());
        axes.sort_by(|&a, &b| spreads[b].total_cmp(&spreads[a]));
        axes.truncate(3);
        axes
    }

    /// With weights that add up to `mass`.
    pub fn weighing(mut self, mass: f64) -> Self {
        let shift = libm::log(mass) - normalise(&self.log_weight).1;
        self.log_weight.iter_mut().for_each(|log_weight| *log_weight += shift);
        self
    }

    pub fn append(&mut self, mut other: Self) {
        if self.is_empty() {
            *self = other;
            return;
        }
        self.points.append(&mut other.points);
        self.log_density.append(&mut other.log_density);
        self.log_base.append(&mut other.log_base);
        self.log_weight.append(&mut other.log_weight);
    }
}
