//! The host's side of `walk.wgsl`.

use super::batch::{Batch, Output, Sent};
use super::cost::MAX_PASSES;
use super::evaluate::{Evaluation, Evaluator, NOTHING};
use super::flight::Flight;
use super::guide::{DeviceGuide, GuideArgs, GuideKernels};
use super::layout::{Arena, Table, shared_struct};
use super::moves::{Proposal, Reversible};
use super::packer::Packer;
use super::pairs;
use crate::api::error::Result;
use crate::backend::kernels::{Call, Reference};
use crate::backend::walk::{Base, Move, Particles, Party, Tally, Walk};

/// The steps that one dispatch tallies, so that tallies add few dispatches and little memory.
pub const TRAIL: usize = 32;
/// The partial sums of each tally. More would be added up sooner, but all go back to the host.
pub const STRANDS: usize = 16;

shared_struct! {
    /// A product of powers of the reference, the mixture's density and the Jacobian.
    pub struct Powers {
        pub reference: f32,
        pub mixture: f32,
        pub jacobian: f32,
    }
}

/// Densities over points, as [`Powers`].
const REFERENCE: [f64; 3] = [1.0, 0.0, 0.0];
const GUIDE: [f64; 3] = [0.0, 1.0, -1.0];
const FLAT_OVER_POSITIONS: [f64; 3] = [0.0, 0.0, -1.0];

impl From<[f64; 3]> for Powers {
    fn from(powers: [f64; 3]) -> Self {
        let [reference, mixture, jacobian] = powers.map(|power| power as f32);
        Self { reference, mixture, jacobian }
    }
}

shared_struct! {
    /// What holds for a whole walk.
    pub struct WalkArgs {
        pub base: Powers,
        /// Less its value at the centre.
        pub log_reference: Table,
        /// What the walk has added, as pairs of f32.
        pub log_weight: Table,
        /// Not zero for a particle that has moved.
        pub moved: Table,
        /// What a move adds to the log of the ratio, beyond what its kind implies.
        pub correction: Table,
        pub trail: Table,
        /// Two rows for each step, with a column for each strand.
        pub tallies: Table,
        pub witnesses: Table,
        /// The place of each axis's `Measures`.
        pub measures: u32,
        pub differences: u32,
        pub difference_count: u32,
    }
}

shared_struct! {
    /// What holds for one step.
    pub struct Stage {
        /// Beside density^β, what a proposal is judged by.
        pub powers: Powers,
        pub beta: f32,
        /// In β, as a pair.
        pub rise: f32,
        pub rest_of_rise: f32,
    }
}

struct Walker<'a> {
    walk: Walk<'a>,
    guide: DeviceGuide<'a>,
    /// Without its tables.
    args: WalkArgs,
    base: [f64; 3],
    /// The part of the base's log density that the device leaves out.
    log_constant: f64,
    proposals: Vec<Proposal>,
    flight: Option<Flight<'a>>,
}

/// The evaluations of the density, and of its gradient.
type Tables = (GuideArgs, [Evaluation; 2]);

/// There must be `slopes` if any step is a trajectory.
pub fn run(
    (evaluator, slopes): (&Evaluator, Option<&Evaluator>),
    kernels: &GuideKernels,
    call: &mut Call,
    parties: &mut [Party],
) -> Result<Vec<Vec<Tally>>> {
    let (mut walkers, mut sent, mut tallies) = (Vec::new(), Vec::new(), Vec::new());
    for (party, (walk, particles)) in parties.iter_mut().enumerate() {
        let slopes = slopes.filter(|_| walk.has_trajectories());
        let walker = Walker::new(evaluator, slopes, kernels, *walk)?;
        let batches = walker.send(call, particles)?.into_iter();
        sent.extend(batches.map(|((args, _), batch)| ((party, args), batch)));
        walkers.push(walker);
        particles.log_base.resize(particles.log_density.len(), 0.0);
        tallies.push(vec![Tally::default(); walk.steps.len()]);
    }
    for ((party, args), output) in evaluator.job(call.halt).read_back(sent)? {
        let particles = &mut *parties[party].1;
        walkers[party].download(&output, &args, particles);
        call.anomalies.absorb(output.witnessed(args.walk.witnesses));
        let sums = output.table(args.walk.tallies);
        let mean = |row: usize| sums.row(row).sum::<f64>() / particles.log_density.len() as f64;
        for (number, tally) in tallies[party].iter_mut().enumerate() {
            tally.accepted += mean(2 * number);
            tally.distance += mean(2 * number + 1) / evaluator.dimension as f64;
        }
    }
    Ok(tallies)
}

impl<'a> Walker<'a> {
    fn new(
        evaluator: &'a Evaluator,
        slopes: Option<&'a Evaluator>,
        kernels: &'a GuideKernels,
        walk: Walk<'a>,
    ) -> Result<Self> {
        let (Reference { centre, scale }, periodic) =
            (walk.reference, &walk.guide.mixture.periodic);
        let (base, log_constant) = match walk.base {
            Base::Reference => (REFERENCE, walk.reference.log_height_on_torus(periodic)),
            Base::Guide => (GUIDE, 0.0),
        };
        let measures = |axis: usize| {
            let sharpness = if periodic[axis] { 0.0 } else { scale[axis].recip() };
            [centre[axis], scale[axis], sharpness, walk.scales[axis].recip()]
        };
        let (mut packer, rows) = (Packer::default(), walk.differences.chunks(periodic.len()));
        let args = WalkArgs {
            base: base.into(),
            measures: packer.vector((0..periodic.len()).flat_map(measures)),
            difference_count: rows.len() as u32,
            differences: packer.each(rows, |packer, row| packer.vector(row.iter().copied())),
            ..WalkArgs::default()
        };
        let proposals = walk.steps.iter().map(|step| Proposal::new(&step.kind, &mut packer));
        let proposals = proposals.collect();
        let flight = slopes
            .map(|slopes| Flight { slopes, metric: packer.triangle(walk.metric, periodic.len()) });
        let guide = DeviceGuide::new(evaluator, kernels, walk.guide, packer)?;
        Ok(Self { walk, guide, args, base, log_constant, proposals, flight })
    }

    fn send(&self, call: &Call, particles: &Particles) -> Result<Vec<(Tables, Sent)>> {
        let (count, evaluator) = (particles.log_density.len(), self.guide.evaluator);
        // An anomaly's serial number must fit in a word, and a strand in one invocation.
        let most =
            (u32::MAX as usize / self.walk.steps.len().max(1)).min(STRANDS * MAX_PASSES as usize);
        let lay_out = |arena: &mut Arena, rows| self.lay_out(arena, rows);
        self.guide.job(call.halt).send(count, most, lay_out, |batch, tables, rows| {
            let args = GuideArgs { first_particle: rows.start as u32, ..tables.0 };
            batch.upload(tables.1[0].settings, call.settings, 0);
            batch.upload(args.current.points, &particles.points, rows.start);
            batch.fill(args.current.log_density, |row, half| {
                let value = evaluator.to_device(particles.log_density[rows.start + row]);
                pairs::split(value)[half].to_bits()
            });
            self.record(batch, args, tables.1)
        })
    }

    fn lay_out(&self, arena: &mut Arena, rows: usize) -> Tables {
        let [current, proposed] = [true, false].map(|back| self.guide.cohort(arena, rows, back));
        let (args, evaluation) = self.guide.lay_out(arena, proposed);
        let walk = WalkArgs {
            log_reference: arena.result(rows, 1),
            log_weight: arena.result(rows, 2),
            moved: arena.result(rows, 1),
            correction: arena.table(rows, 1),
            trail: arena.table(rows, self.proposals.len().min(TRAIL)),
            tallies: arena.result(2 * self.proposals.len(), STRANDS),
            witnesses: arena.result(2, current.points.columns),
            ..self.args
        };
        let (flight, slopes) =
            self.flight.as_ref().map(|own| own.lay_out(arena, evaluation)).unwrap_or_default();
        (GuideArgs { key: self.walk.key, current, walk, flight, ..args }, [evaluation, slopes])
    }

    fn record(
        &self,
        batch: &mut Batch,
        mut args: GuideArgs,
        [evaluation, slopes]: [Evaluation; 2],
    ) -> Result<()> {
        let start = GuideArgs { proposed: args.current, ..args };
        self.guide.record_assessment(batch, &start)?;
        self.guide.record(batch, "set_out", &start, 0)?;
        let mut beta = self.walk.beta;
        for (number, (step, proposal)) in self.walk.steps.iter().zip(&self.proposals).enumerate() {
            (args.number, args.stage) = (number as u32, self.stage(beta, step.beta, proposal));
            if let (Some(flight), &Move::Hamiltonian { stride, leaps }) = (&self.flight, &step.kind)
            {
                flight.record(batch, &self.guide, &args, (stride, leaps), slopes)?;
            }
            self.guide.record_proposal(batch, proposal, &args, evaluation)?;
            self.guide.record(batch, "accept", &args, 0)?;
            let waiting = number % TRAIL + 1;
            if waiting == TRAIL || number + 1 == self.proposals.len() {
                let operations = 16 * u64::from(args.rows).div_ceil(STRANDS as u64) + 40;
                let tally = self.guide.kernels.entry("tally");
                batch.for_rows(&tally, &args, waiting * STRANDS, 1, operations)?;
            }
            beta = step.beta;
        }
        Ok(())
    }

    /// A proposal that is reversible under ρ is judged by the tempered density over ρ.
    fn stage(&self, last_beta: f64, beta: f64, proposal: &Proposal) -> Stage {
        let reversible = match proposal.reversible {
            Reversible::Guide => GUIDE,
            Reversible::Flat => FLAT_OVER_POSITIONS,
            Reversible::Reference => REFERENCE,
        };
        let powers = [0, 1, 2].map(|i| (1.0 - beta) * self.base[i] - reversible[i]);
        let [rise, rest_of_rise] = pairs::split(beta - last_beta);
        Stage { powers: powers.into(), beta: beta as f32, rise, rest_of_rise }
    }

    fn download(&self, output: &Output, args: &GuideArgs, into: &mut Particles) {
        let (GuideArgs { current, walk, .. }, evaluator) = (args, self.guide.evaluator);
        let [points, log_density, log_weight, moved] =
            [current.points, current.log_density, walk.log_weight, walk.moved]
                .map(|table| output.table(table));
        let factors = [walk.log_reference, current.log_mixture, current.log_jacobian]
            .map(|table| output.table(table));
        let rise = self.walk.steps.last().map_or(0.0, |last| last.beta - self.walk.beta);
        let left_out = rise * (evaluator.to_host(0.0) - self.log_constant);
        for (row, particle) in output.rows.clone().enumerate() {
            let logs = factors.iter().zip(self.base).map(|(log, power)| power * log.value(row));
            into.log_base[particle] = self.log_constant + logs.sum::<f64>();
            into.log_weight[particle] += match log_weight.value(row) {
                NOTHING => f64::NEG_INFINITY,
                _ => left_out + log_weight.row(row).sum::<f64>(),
            };
            // A particle that stays keeps all its digits.
            if moved.word(row) != 0 {
                into.log_density[particle] = evaluator.to_host(log_density.row(row).sum());
                let point = &mut into.points[particle * evaluator.dimension..];
                point.iter_mut().zip(points.row(row)).for_each(|(kept, new)| *kept = new);
            }
        }
    }
}
