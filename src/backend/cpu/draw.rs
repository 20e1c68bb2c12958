//! Independent draws from the guide, with the density at each.

use rayon::prelude::*;

use super::moves::{Guided, Stage};
use super::potential::Potential;
use crate::api::error::Result;
use crate::backend::kernels::{Call, Draws};
use crate::numeric::simd::layout::{store, zeros};
use crate::numeric::simd::{BLOCK, Block, Real, Stream};
use crate::proposal::Guide;

pub fn draw<T: Real>(
    potential: &Potential<T>,
    call: &mut Call,
    guide: &Guide,
    count: usize,
    key: u64,
) -> Result<Draws> {
    let stage = Stage::<T>::new(guide, &[]);
    let (dimension, blocks, nowhere) = (stage.dimension(), count.div_ceil(BLOCK), stage.cohort());
    let (mut points, mut barred) = (zeros(blocks * dimension), vec![Block([0; BLOCK]); blocks]);
    let mut draws = Draws {
        points: vec![0.0; count * dimension],
        log_density: Vec::new(),
        log_guide: vec![0.0; count],
    };
    let rows =
        draws.points.par_chunks_mut(BLOCK * dimension).zip(draws.log_guide.par_chunks_mut(BLOCK));
    points.par_chunks_mut(dimension).zip(&mut barred).zip(rows).enumerate().for_each_init(
        || stage.offer(),
        |offer, (block, ((points, barred), (rows, log_guide)))| {
            stage.propose(&Guided(None), &nowhere, &mut Stream::new(key, block as u64), offer);
            points.copy_from_slice(&offer.cohort.points);
            *barred = offer.barred;
            store(points, rows);
            potential.mark_barred(points, barred);
            store(&[offer.cohort.log_guide], log_guide);
        },
    );
    draws.log_density = potential.log_densities(call, &points, count)?;
    let barred = barred.iter().flat_map(|block| block.0);
    for (value, _) in draws.log_density.iter_mut().zip(barred).filter(|(_, barred)| *barred != 0) {
        *value = f64::NEG_INFINITY;
    }
    Ok(draws)
}
