//! Every number that was chosen rather than derived, with its reason. They follow the size of the
//! problem and never a clock, so that a seed fixes the draws.

use crate::backend::walk::Particles;
use crate::numeric::triangle::row_start;
use crate::runtime::density::Density;

#[derive(Clone, Debug)]
pub struct Heuristics {
    /// Whether evaluations are all that counts.
    pub expensive: bool,
    /// Whether a surrogate saves some of them.
    pub emulates: bool,
    /// Whether so few draws are wanted that the whole search would be most of the cost.
    pub is_brief: bool,
    /// Whether there are so many dimensions that fits cost more than they save. Then only plain
    /// lumps are split, and no transformation is sought off the axes.
    pub is_large: bool,
    /// The fewest particles that are moved at once, so as to fill a GPU; zero on a CPU. Fits take no more
    /// of them than they would otherwise have.
    pub width: usize,
    /// The evaluations after which a run that is not done gives up and warns: some minutes' worth.
    pub patience: f64,
    /// Explorations in all, while each finds mass that the last had not.
    pub most_explorations: usize,

    /// Climbs in one round of the search.
    pub climbers: usize,
    /// Steps of one climb. A thin curved ridge takes several for each dimension.
    pub climbing_steps: usize,
    /// Rounds of restarts in one search, while each finds new mass.
    pub restart_rounds: usize,
    /// How many times as many may climb in a round, while each round finds much.
    pub most_growth: usize,
    /// Points that are scanned for one start along a rugged coordinate: about a climb's cost.
    pub scan: usize,
    /// The most points that probe the gaps between modes.
    pub most_probes: usize,
    /// How often in a row they must find nothing, at first and after a find. In 12 dimensions they miss
    /// such a mode about one time in five.
    pub probings: usize,
    /// Peaks from which even an expensive density is explored twice, since there may well be more.
    pub many_peaks: usize,
    /// Maps that are tried as symmetries, at one evaluation each.
    pub symmetry_trials: usize,
    /// The share of the mass below which a peak is not worth a component.
    pub lightest_mode: f64,

    /// Particles on each of tempering's two islands: enough to fit a few components.
    pub island: usize,
    /// The same where chains may start from them, as far as this share of the patience goes. Their
    /// families are then many enough to give the mass beyond a guide to about a per cent.
    pub largest_island: usize,
    pub exploring_share: f64,
    /// The `mixing` and `most_steps` of such a tempering, whatever an evaluation costs.
    pub thorough: (f64, usize),
    /// The effective share of particles kept from one temperature to the next.
    pub retention: f64,
    /// The mean squared move, in standard deviations, after which a temperature is done. A fresh
    /// draw makes 2.
    pub mixing: f64,
    /// Steps at one temperature, however little they move.
    pub most_steps: usize,
    /// Steps between two adjustments of the moves.
    pub stride: usize,
    /// Temperatures from one fresh fit to the next. Between them the fit follows by EM.
    pub refit_interval: usize,
    /// Temperatures from one tuning of trajectories to the next; twice as many while they are of no use.
    pub tuning_interval: usize,
    /// The share of local moves to accept: near the optimum of Roberts, Gelman and Gilks (1997).
    pub acceptance: f64,
    /// The same for trajectories: above the optimum of 0.65, for the sake of stiff places.
    pub leap_acceptance: f64,
    /// Leaps in a trajectory, which then follows a ridge a hundred times as long as it is wide.
    pub most_leaps: usize,
    /// Trajectories at one temperature, and at the last. Each that is well tuned nearly renews a
    /// particle.
    pub most_trajectories: (f64, f64),
    /// How often the last temperature is repeated, while the particles still move one way.
    pub most_warm_ups: usize,

    /// ν. Such tails cost a Gaussian about a tenth of its draws in any dimension, and keep the
    /// weights of most other shapes bounded. Kernels are fastest when ν + d is even.
    pub freedom: f64,
    /// Components of a guide. They cost about as much as a likelihood of a hundred rows.
    pub most_components: usize,
    /// The components of a product of mixtures. They share their pieces, so on a CPU they cost some
    /// microseconds a point, and a few megabytes. A GPU would measure each in full.
    pub most_products: usize,
    /// Components that are made whatever they gain: one, and more once a guide has proved poor, since
    /// the first cut through a star or a ring gains nothing.
    pub least_components: usize,
    pub forced_components: usize,
    /// Points that decide a split: ten for each number in a component.
    pub points_to_split: usize,
    /// The gain in mean log density, over chance, that is worth another component.
    pub split_gain: f64,
    /// Steps of EM for a split, and for the whole mixture. More gain under a per cent.
    pub splitting_steps: usize,
    pub polishing_steps: usize,
    /// Points that fit a transformation, whose few coefficients need no more.
    pub points_to_regress: usize,
    /// The gain in mean log density that is worth another parent, and the most parents: a scale, a
    /// mean and one more.
    pub parent_gain: f64,
    pub most_parents: usize,
    /// The same for a layer of projection pursuit, which costs about as much as two components.
    pub layer_gain: f64,
    pub most_layers: usize,
    /// The share of proposals dealt evenly among the components, so that light ones stay in view.
    pub even_share: f64,
    /// The share of proposals that run further along the parents of a transformation.
    pub stretched_share: f64,
    /// The share of proposals from one broad component over all the others.
    pub blanket_share: f64,

    /// The effective draws of the first pilot run, and of the largest.
    pub pilot: (f64, f64),
    /// The contests that a plain mixture wins in a row, after which no transformation is tried;
    /// and likewise for local moves against trajectories.
    pub most_contests: usize,
    /// Pilot runs in one refinement.
    pub most_pilots: usize,
    /// The gain in mean log density from one guide to the next that promises more from another.
    pub refit_gain: f64,
    /// An effective share so high that no refit could repay itself.
    pub good_efficiency: f64,
    /// The effective share, but for outliers, from which more draws cost the host less than a contest of forms.
    pub ample_efficiency: f64,
    /// Below this effective share, weights are too uneven to trust, and the bridge grows.
    pub least_efficiency: f64,
    /// The least effective share, but for outliers, at which a sample can be trusted to share the mass
    /// among modes: without a bridge, and with one.
    pub workable_efficiency: (f64, f64),
    /// The effective share below which more particles tell chains hardly anything more.
    pub lowest_overlap: f64,
    /// The gain from one guide to the next, as a share of what is left to gain, under which a bridge or
    /// chains do the rest for less. Their cost is in evaluations and a fit's in time.
    pub slow_gain: f64,
    /// The gain that a slightly longer bridge would match.
    pub bridged_gain: f64,
    /// The most mass beyond a guide that is left for chains to find.
    pub rough_share: f64,
    /// The share of a population beyond a rough guide from which a refit costs less than chains do.
    pub stray_share: f64,
    /// The error of log Z above which they are run again from a better guide.
    pub loose_error: f64,
    /// The mass that chains may still lack, for each unit that they won back: the last of a tail is
    /// reached too slowly for its creep to show.
    pub remainder: f64,
    /// Rounds of the chains, which make them 40 times as long as the first.
    pub most_chain_rounds: usize,
    /// Where chains give several draws each: the fewest, which fill two blocks of lanes and give the
    /// effective size to a tenth; and the most draws from one, by which its start is a small part of it.
    pub fewest_chains: usize,
    pub most_records: usize,
    /// The effective share of the draws at which they have been moved apart enough.
    pub distinct_share: f64,
    /// Mass counts as covered where the guide proposes it at least once in this many times its due.
    pub covered_ratio: f64,
    /// The uncovered share of the mass that calls for a remedy: about one stated error of log Z.
    pub tolerated_share: f64,
    /// The share that a remedy must turn up for the finding to count. Below it, chance explains it.
    pub confirmed_share: f64,
    /// How often the final sample may send the guide back to be refined.
    pub most_relapses: usize,
    /// The least effective size of the sample, which gives log Z to 0.02 or better.
    pub least_sample: f64,
    /// The same if a surrogate picks it: enough to meet a place where that is wrong, if it has half a
    /// per cent of the mass.
    pub least_screened: f64,
    /// Steps that look for mass beyond the guide, from the draws of a pilot run.
    pub drift_steps: usize,
    /// Those between two adjustments of the moves.
    pub drift_stride: usize,
    /// The β of the particles that seek where the guide is thinnest, and their weight in the next fit.
    pub scouts_beta: f64,
    pub scouts_share: f64,
    /// The share of them beyond the guide's sample that calls for a guide fitted to them.
    pub escaped_share: f64,
    /// Particles that dive down a neck: over a few depths, ten for each term of a conditional.
    pub divers: usize,
    /// The most that tracing the tails may add to the evaluations so far.
    pub tracing_share: f64,
    /// How often traces may send the guide back: a ridge can turn along another coordinate.
    pub most_tracings: usize,
    /// The quiet rounds that each round of growth earns: a guide creeps along a ridge by fits and starts.
    pub momentum: f64,
    /// The weight of tempering's particles in every fit, and where the guide is too rough for its
    /// own draws to teach it much.
    pub witnesses_share: (f64, f64),
    /// The steps of the shortest bridge. Fewer move too few particles to help.
    pub first_length: usize,
    /// The stretches in which a bridge is laid out, each from what the last one showed.
    pub bridge_stages: usize,
    /// How far tempering's rough log Z may lie from the final one.
    pub tempering_slack: f64,
    /// How far it may fall short, and its particles still start chains.
    pub credible_lag: f64,
    /// How far it may fall short on a hard problem, though its particles are in the right places.
    pub tempering_bias: f64,
    /// How far the effective size for one coordinate's mean may fall short of that of the weights.
    pub far_allowance: f64,
    /// The effective size of the weighted sample over the number of draws: if its weights are
    /// sound, and if chains follow, which move the copies apart anyway.
    pub surplus: (f64, f64),
}

/// Past this many operations an evaluation dwarfs the sampler's own work.
pub const DEAR_OPERATIONS: f64 = 2e5;
/// Past this, trajectories are by far the best of the moves.
pub const MANY_DIMENSIONS: usize = 48;
/// Past this, a quadratic has more terms than a surrogate has values to spare.
const MOST_EMULATED: usize = 24;
/// Under this, tempering loses narrow modes that all its further steps do not find again.
const LEAST_RETENTION: f64 = 0.3;
/// The most times its usual steps that a temperature takes on a GPU.
const MOST_LEISURE: f64 = 3.0;
/// The operations of a particle's step under which it is the dispatches, and not the work, that take the time.
const IDLE_OPERATIONS: f64 = 1.2e4;

/// Of one particle's step, with its proposal.
fn step_operations(density: &Density) -> f64 {
    density.cost().operations() + 500.0 + 8.0 * density.dimension().pow(2) as f64
}

impl Heuristics {
    pub fn new(density: &Density) -> Self {
        let usual = Self::preset(density);
        // A quarter more, for those that turn out to have no density or are dismissed.
        match (density.width() * 5 / 4).next_multiple_of(256) {
            0 => usual,
            width => usual.widened(width, step_operations(density)),
        }
    }

    /// For a GPU, where particles and steps are cheap, and it is the host's turns that count.
    fn widened(self, width: usize, each: f64) -> Self {
        let surplus = (width as f64 / (2 * self.island) as f64).max(1.0);
        // A larger population keeps its families though its temperatures are fewer. Each takes more steps, so
        // that they come to no fewer in all, and more still while they are cheap.
        let room = libm::pow(surplus, 0.4);
        let retention = (self.retention / room).max(LEAST_RETENTION);
        let stretch = (libm::log(retention) / libm::log(self.retention)).sqrt();
        let leisure = room.min(MOST_LEISURE).min(IDLE_OPERATIONS / each).max(stretch);
        let mixing = |usual: f64| usual * libm::pow(leisure, 0.4);
        let steps = |usual: usize| (leisure * usual as f64) as usize;
        Self {
            width,
            retention,
            mixing: mixing(self.mixing),
            most_steps: steps(self.most_steps),
            thorough: (mixing(self.thorough.0), steps(self.thorough.1)),
            most_trajectories: (
                leisure.sqrt() * self.most_trajectories.0,
                self.most_trajectories.1,
            ),
            tuning_interval: 5,
            ample_efficiency: 0.22,
            drift_stride: 24,
            bridge_stages: 4,
            most_products: 0,
            patience: self.patience * surplus,
            fewest_chains: self.fewest_chains.max(width),
            ..self
        }
    }

    /// The particles, or `usual` of them if they are more only for the sake of the width.
    pub fn narrowed(&self, particles: &Particles, usual: usize) -> Particles {
        if self.width > usual { particles.thinned(usual) } else { particles.clone() }
    }

    fn preset(density: &Density) -> Self {
        let (dimension, operations) = (density.dimension(), density.cost().operations());
        let (squared, size) = (dimension * dimension, dimension as f64);
        let each = step_operations(density);
        let split_gain = 0.02 + (size / 90.0).powi(4).min(1.5);
        let most_steps = (2 * dimension).clamp(8, 32).min((1600 / dimension).max(12));
        let cheap = Self {
            expensive: false,
            emulates: false,
            is_brief: false,
            is_large: false,
            width: 0,
            patience: 2e12 / each,
            most_explorations: 5,
            climbers: ((2e7 / (each * size)) as usize).clamp(12, 64).min(8 * dimension),
            climbing_steps: 30 + 10 * dimension.min(12),
            restart_rounds: 12,
            most_growth: 8,
            most_probes: (1.5e9 / each) as usize,
            probings: (dimension / 4).clamp(1, 3),
            scan: (16 * squared).min(1500),
            divers: 64,
            tracing_share: 0.25,
            most_tracings: 3,
            many_peaks: 30,
            momentum: 0.4,
            symmetry_trials: 4000,
            lightest_mode: 1e-4,
            island: (128 * dimension).clamp(256, 1024).max(12 * dimension).next_multiple_of(256),
            largest_island: 4096,
            exploring_share: 0.03,
            retention: 0.5,
            mixing: 1.0,
            most_steps,
            thorough: (1.0, most_steps),
            stride: 4,
            refit_interval: 2 + dimension / 16,
            tuning_interval: 3,
            acceptance: 0.3,
            leap_acceptance: 0.8,
            most_leaps: 256,
            most_trajectories: (2.0, 3.0),
            most_warm_ups: 4,
            freedom: (2 * dimension + 8 + dimension % 2) as f64,
            most_components: (12_000 / squared).clamp(6, 128),
            most_products: 0,
            least_components: 1,
            forced_components: 6,
            points_to_split: (row_start(dimension + 1) as f64 / (0.5 * split_gain).max(0.1))
                .max(400.0) as usize,
            split_gain,
            splitting_steps: 6,
            polishing_steps: 3,
            points_to_regress: 4096,
            parent_gain: 0.02,
            most_parents: 3,
            layer_gain: 0.06,
            most_layers: 12,
            even_share: 0.1,
            stretched_share: 0.15,
            blanket_share: 0.02,
            pilot: (
                (2 * squared).clamp(2000, 20_000) as f64,
                (2 * squared).clamp(12_000, 50_000) as f64,
            ),
            most_contests: 3,
            most_pilots: 24,
            good_efficiency: 0.5,
            ample_efficiency: 1.0,
            least_efficiency: 0.12,
            workable_efficiency: (0.12, 0.2),
            lowest_overlap: 0.008,
            slow_gain: 0.25,
            bridged_gain: 0.5,
            rough_share: 0.15,
            stray_share: 0.05,
            loose_error: 0.025,
            remainder: 0.3,
            most_chain_rounds: 10,
            fewest_chains: 500,
            most_records: 10,
            distinct_share: 0.6,
            covered_ratio: 15.0,
            tolerated_share: 0.004,
            confirmed_share: 0.015,
            most_relapses: 3,
            least_sample: 2500.0,
            least_screened: 900.0,
            drift_steps: 6,
            drift_stride: 6,
            escaped_share: 0.02,
            witnesses_share: (0.2, 0.6),
            first_length: 16,
            bridge_stages: 16,
            scouts_beta: 1.7,
            scouts_share: 0.1,
            refit_gain: 0.12,
            tempering_slack: 0.7,
            credible_lag: 1.4,
            tempering_bias: 6.0,
            far_allowance: 1.5,
            surplus: (1.5, 0.7),
        };
        // Trajectories need only a rough shape, and a bridge of them mends a fit's noise for less
        // than more points would.
        if density.has_gradient() && dimension > MANY_DIMENSIONS && operations.is_finite() {
            let (island, points) = ((3 * dimension / 2).next_multiple_of(256), 30.0 * size);
            let (divers, pilot) =
                ((2400 / dimension).max(16), (points.max(2000.0), 2.0 * points.max(4000.0)));
            return Self {
                island,
                divers,
                pilot,
                most_trajectories: (0.9, 3.0),
                is_large: true,
                patience: 2.0 * cheap.patience,
                forced_components: 1,
                points_to_regress: 3072,
                most_warm_ups: 24,
                retention: 0.35,
                ..cheap
            };
        }
        if operations <= DEAR_OPERATIONS {
            return cheap;
        }
        let frugal = Self {
            expensive: true,
            patience: 4e6 + 2e4 * squared as f64,
            most_explorations: 3,
            climbers: (2 * dimension).min(24),
            most_growth: 1,
            most_probes: usize::MAX,
            divers: 24,
            symmetry_trials: 200,
            island: (128 + 4 * squared).next_multiple_of(256),
            mixing: 0.6,
            most_steps: (2 + dimension).min(16),
            stride: 2,
            exploring_share: 0.1,
            refit_interval: 1,
            pilot: (
                1000.0 + 2.0 * squared as f64,
                (4000 + (40 * squared).min(12_000).max(2 * squared)) as f64,
            ),
            // Fits cost no evaluations, so they take more points and go after smaller gains.
            split_gain: split_gain - 0.014,
            points_to_split: cheap.points_to_split.max(4000),
            most_products: (260_000 / squared).min(900),
            slow_gain: 0.08,
            bridged_gain: 0.2,
            drift_steps: 2,
            far_allowance: 1.2,
            surplus: (0.9, 0.7),
            ..cheap
        };
        if !density.run.evaluator.repays_a_surrogate() || dimension > MOST_EMULATED {
            return frugal;
        }
        Self {
            emulates: true,
            is_brief: density.run.options.n as f64 <= frugal.least_sample,
            // Tempering moves on too fast for a surrogate to keep up, and would be half of the run.
            island: (32 * dimension).clamp(128, 256).max(12 * dimension),
            surplus: (0.98, 0.7),
            ..frugal
        }
    }
}
