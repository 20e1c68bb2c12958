//! A guide's numbers, in the order that its shaders read them.

use super::cost::MAX_PASSES;
use super::layout::{align, shared_struct, single};
use crate::numeric::triangle::row_start;
use crate::proposal::symmetry::{Domain, Level, Source, Symmetry};
use crate::proposal::transformation::{Parent, Transformation};
use crate::proposal::{Component, Mixture};

/// The bits that a source adds to its axis.
pub const NEGATED: u32 = 1 << 30;
pub const TURNED: u32 = 1 << 31;

shared_struct! {
    /// The places of a mixture's parts.
    pub struct MixtureArgs {
        /// For each component, its log height and the weight before it.
        pub heights: u32,
        pub periodic: u32,
        pub means: u32,
        pub factors: u32,
        pub whiteners: u32,
        pub components: u32,
        /// The components that one invocation of `weigh` takes.
        pub span: u32,
        pub freedom: f32,
    }
}

shared_struct! {
    /// The conditionals of a transformation, or some levels of a domain.
    pub struct Part {
        /// A transformation's marginals lie from here to `start`.
        pub marginals: u32,
        pub start: u32,
        pub end: u32,
        /// At most this many passes through loops take a point through it.
        pub passes: u32,
    }
}

/// Appends numbers. A place counts quads of words, and each list starts on a whole one.
#[derive(Default)]
pub struct Packer {
    pub words: Vec<u32>,
}

impl Packer {
    pub fn place(&self) -> u32 {
        (self.words.len() / 4) as u32
    }

    pub fn list(&mut self, words: impl IntoIterator<Item = u32>) -> u32 {
        let place = self.place();
        self.words.extend(words);
        align(&mut self.words, 4);
        place
    }

    pub fn vector(&mut self, values: impl IntoIterator<Item = f64>) -> u32 {
        self.list(values.into_iter().map(single))
    }

    /// Packs each item, and returns the place of the first.
    pub fn each<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        pack: impl Fn(&mut Self, T) -> u32,
    ) -> u32 {
        let place = self.place();
        items.into_iter().for_each(|item| _ = pack(self, item));
        place
    }

    /// Rows of 4 × 4 blocks as far as the diagonal, each stored by column.
    pub fn triangle(&mut self, triangle: &[f64], dimension: usize) -> u32 {
        let entry = |row: usize, column: usize| match column <= row && row < dimension {
            true => triangle[row_start(row) + column],
            false => 0.0,
        };
        self.each((0..dimension).step_by(4), |packer, top| {
            let column = |column| (top..top + 4).map(move |row| entry(row, column));
            packer.vector((0..top + 4).flat_map(column))
        })
    }

    pub fn mixture(&mut self, mixture: &Mixture) -> MixtureArgs {
        let (parts, dimension) = (&mixture.components, mixture.dimension());
        let mut before = 0.0;
        let height = |(part, log_height): (&Component, f64)| {
            let threshold = (before * 2f64.powi(32)) as u32;
            before += part.weight;
            // A component of no weight still needs a finite term.
            [single(log_height.max(-1e30)), threshold, 0, 0]
        };
        let quads = dimension.div_ceil(4);
        let passes = (row_start(quads) + 2 * quads + 2) as u64;
        MixtureArgs {
            heights: self.list(parts.iter().zip(mixture.log_heights()).flat_map(height)),
            periodic: self.list(mixture.periodic.iter().map(|&periodic| periodic.into())),
            means: self.each(parts, |packer, part| packer.vector(part.mean.iter().copied())),
            factors: self.each(parts, |packer, part| packer.triangle(&part.factor, dimension)),
            whiteners: self.each(parts, |packer, part| packer.triangle(&part.whitener, dimension)),
            components: parts.len() as u32,
            span: (MAX_PASSES / 16 / passes).clamp(1, 16).min(parts.len() as u64) as u32,
            freedom: mixture.freedom as f32,
        }
    }

    /// For `transformation.wgsl`.
    pub fn transformation(&mut self, transformation: &Transformation) -> Part {
        let Transformation { marginals, conditionals } = transformation;
        let (mut headers, mut passes) = (Vec::new(), 0);
        for marginal in marginals {
            let pieces = self.vector(marginal.knots.windows(2).flat_map(piece));
            headers.extend([marginal.axis as u32, pieces, self.place(), 0]);
            passes += 3 + marginal.knots.len().ilog2();
        }
        for conditional in conditionals {
            let [shift, log_scale] = [conditional.shift, conditional.log_scale].map(single);
            let parents = self.each(&conditional.parents, Self::parent);
            headers.extend([conditional.child as u32, shift, log_scale, parents]);
            passes += 2 + conditional.parents.len() as u32;
        }
        headers.extend([0, 0, 0, self.place()]);
        let first = self.list(headers);
        let start = first + marginals.len() as u32;
        Part { marginals: first, start, end: start + conditionals.len() as u32, passes }
    }

    fn parent(&mut self, Parent { axis, edge, shift, log_scale }: &Parent) -> u32 {
        let [linear, quadratic @ ..]: [f64; 5] = shift.coefficients;
        let place = self.list([*axis as u32, *edge as u32, single(linear)]);
        let frames = [shift.centre, shift.sharpness, log_scale.centre, log_scale.sharpness];
        self.vector([frames, quadratic, log_scale.coefficients].concat());
        place
    }

    /// For `domain.wgsl`, in parts that one invocation can take.
    pub fn domain(&mut self, domain: &Domain) -> Vec<Part> {
        let levels = Vec::from_iter(domain.levels.iter().map(|level| self.level(level)));
        let mut parts: Vec<Part> = Vec::new();
        for (header, passes) in levels {
            let start = self.list(header);
            match parts.last_mut() {
                Some(part) if u64::from(part.passes + passes) <= MAX_PASSES => {
                    (part.end, part.passes) = (start + 1, part.passes + passes);
                }
                _ => parts.push(Part { start, end: start + 1, passes, ..Part::default() }),
            }
        }
        parts
    }

    /// Packs its elements, and returns its own quad and its passes.
    fn level(&mut self, level: &Level) -> ([u32; 4], u32) {
        let word = |Source { axis, negated, turned }: Source| {
            axis as u32 | (u32::from(negated) * NEGATED) | (u32::from(turned) * TURNED)
        };
        let element = |element: &Symmetry| {
            let change = |axis: usize| [axis as u32, word(element.0[axis])];
            let changes = Vec::from_iter(element.support().flat_map(change));
            let length = changes.len() as u32;
            [word(element.0[level.axis]), self.list(changes), length, 0]
        };
        let elements = Vec::from_iter(level.transversal[1..].iter().map(element));
        let longest = elements.iter().map(|quad| quad[2]).max().unwrap_or(0);
        let start = self.list(elements.concat());
        let header = [level.axis as u32, single(level.goal()), start, self.place()];
        (header, elements.len() as u32 + longest + 4)
    }
}

/// The part of a marginal between two knots.
fn piece(ends: &[[f64; 2]]) -> [f64; 4] {
    let slope = (ends[1][1] - ends[0][1]) / (ends[1][0] - ends[0][0]);
    [ends[0][0], ends[0][1], slope, libm::log(slope)]
}
