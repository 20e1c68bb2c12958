//! The host's side of `walk.wgsl`.

use super::batch::{Batch, Output, Sent, Way};
use super::cost::MAX_PASSES;
use super::evaluate::{Evaluation, Evaluator, NOTHING};
use super::flight::Flight;
use super::guide::{Cohort, DeviceGuide, GuideArgs, GuideKernels};
use super::layout::{Arena, Table, shared_struct};
use super::moves::{Proposal, Reversible};
use super::packer::{Packer, Part};
use super::pairs;
use crate::api::error::Result;
use crate::backend::kernels::{Call, Reference};
use crate::backend::walk::{Base, Move, Particles, Party, Tally, Walk};
use crate::proposal::symmetry::Domain;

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

pub struct Walker<'a> {
    walk: Walk<'a>,
    guide: DeviceGuide<'a>,
    /// Without its tables.
    args: WalkArgs,
    base: [f64; 3],
    /// The part of the base's log density that the device leaves out.
    pub log_constant: f64,
    /// The domain that the particles lie in, if that is not the guide's.
    former: Option<Vec<Part>>,
    proposals: Vec<Proposal>,
    flight: Option<Flight<'a>>,
}

/// The evaluations of the density, and of its gradient.
type Tables = (GuideArgs, [Evaluation; 2]);

/// Of the particles that take a walk.
pub enum Whereabouts<'a> {
    Host(&'a Particles),
    /// They go back to this table, whose first columns are their points, log densities and log references.
    Device {
        buffer: &'a wgpu::Buffer,
        table: Table,
    },
}

/// With a walker for each party.
pub fn run(
    evaluator: &Evaluator,
    walkers: &[Walker],
    call: &mut Call,
    parties: &mut [Party],
) -> Result<Vec<Vec<Tally>>> {
    let mut sent = Vec::new();
    for (party, (walker, (_, particles))) in walkers.iter().zip(&mut *parties).enumerate() {
        let batches = walker.send(call, &Whereabouts::Host(particles))?.into_iter();
        sent.extend(batches.map(|(args, batch)| ((party, args), batch)));
        particles.log_base.resize(particles.len(), 0.0);
    }
    let mut tallies = Vec::from_iter(walkers.iter().map(Walker::no_tallies));
    for ((party, args), output) in evaluator.job(call.halt).read_back(sent)? {
        let particles = &mut *parties[party].1;
        walkers[party].download(&output, &args, particles);
        walkers[party].tally(call, &output, &args, particles.len(), &mut tallies[party]);
    }
    Ok(tallies)
}

impl<'a> Walker<'a> {
    /// There must be `slopes` if any step is a trajectory. The particles lie in the `former` domain.
    pub fn new(
        evaluator: &'a Evaluator,
        slopes: Option<&'a Evaluator>,
        kernels: &'a GuideKernels,
        walk: Walk<'a>,
        former: &Domain,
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
        let former = (*former != walk.guide.domain).then(|| packer.domain(former));
        let guide = DeviceGuide::new(evaluator, kernels, walk.guide, packer)?;
        Ok(Self { walk, guide, args, base, log_constant, former, proposals, flight })
    }

    pub fn evaluator(&self) -> &'a Evaluator {
        self.guide.evaluator
    }

    pub fn send(&self, call: &Call, whereabouts: &Whereabouts) -> Result<Vec<(GuideArgs, Sent)>> {
        let (count, is_returned) = match whereabouts {
            Whereabouts::Host(particles) => (particles.len(), true),
            Whereabouts::Device { table, .. } => (table.rows, false),
        };
        // An anomaly's serial number must fit in a word, and a strand in one invocation.
        let most =
            (u32::MAX as usize / self.walk.steps.len().max(1)).min(STRANDS * MAX_PASSES as usize);
        let (evaluator, dimension) = (self.evaluator(), self.evaluator().dimension);
        let lay_out = |arena: &mut Arena, rows| self.lay_out(arena, rows, is_returned);
        let sent =
            self.guide.job(call.halt).send(count, most, lay_out, |batch, tables, rows| {
                let args = GuideArgs { first_particle: rows.start as u32, ..tables.0 };
                let Cohort { points, log_density, .. } = args.current;
                batch.upload(tables.1[0].settings, call.settings, 0);
                match *whereabouts {
                    Whereabouts::Host(particles) => {
                        batch.upload(points, &particles.points, rows.start);
                        batch.fill(log_density, |row, half| {
                            evaluator.to_pair(particles.log_density[rows.start + row])[half]
                        });
                        self.record(batch, args, tables.1)
                    }
                    Whereabouts::Device { buffer, table } => {
                        let pairs = [
                            [points, table.leading(dimension)],
                            [log_density, table.part(dimension, 2)],
                            [args.walk.log_reference, table.part(dimension + 2, 1)],
                        ];
                        batch.exchange(Way::In, buffer, rows.start, &pairs)?;
                        self.record(batch, args, tables.1)?;
                        batch.exchange(Way::Out, buffer, rows.start, &pairs)
                    }
                }
            })?;
        Ok(sent.into_iter().map(|((args, _), batch)| (args, batch)).collect())
    }

    fn lay_out(&self, arena: &mut Arena, rows: usize, is_returned: bool) -> Tables {
        let [current, proposed] =
            [is_returned, false].map(|back| self.guide.cohort(arena, rows, back));
        let (args, evaluation) = self.guide.lay_out(arena, proposed);
        let allot = if is_returned { Arena::result } else { Arena::table };
        let walk = WalkArgs {
            log_reference: allot(arena, rows, 1),
            log_weight: allot(arena, rows, 2),
            moved: allot(arena, rows, 1),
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
        if let Some(former) = &self.former {
            // The proposals' room is still free.
            let folding = GuideArgs { scratch: args.proposed.points, ..start };
            self.guide.record_parts(batch, "unfold", &folding, former)?;
            self.guide.record_parts(batch, "fold_into_domain", &folding, &self.guide.domain)?;
        }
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

    pub fn no_tallies(&self) -> Vec<Tally> {
        vec![Tally::default(); self.walk.steps.len()]
    }

    /// Adds a batch's part of the means over `count` particles, and notes its anomalies.
    pub fn tally(
        &self,
        call: &mut Call,
        output: &Output,
        args: &GuideArgs,
        count: usize,
        tallies: &mut [Tally],
    ) {
        call.anomalies.absorb(output.witnessed(args.walk.witnesses));
        let sums = output.table(args.walk.tallies);
        let mean = |row: usize| sums.row(row).sum::<f64>() / count as f64;
        for (number, tally) in tallies.iter_mut().enumerate() {
            tally.accepted += mean(2 * number);
            tally.distance += mean(2 * number + 1) / self.evaluator().dimension as f64;
        }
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
                let places = (row..).step_by(output.rows.len()).take(evaluator.dimension);
                point.iter_mut().zip(places).for_each(|(kept, at)| *kept = points.value(at));
            }
        }
    }
}
