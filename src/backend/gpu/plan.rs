//! A program cut into stages, each short enough for one invocation.
//!
//! Most programs are one stage. A long loop becomes a stage of its own, whose chunks run side by
//! side and leave partial results for a short loop to fold. A loop whose every pass is too long is
//! run by the host, with its body cut in the same way. What one stage leaves for another lies in
//! the workspace, which has a row for each point.

use std::collections::{BTreeMap, BTreeSet};

use super::cost::{Cost, MAX_PASSES};
use super::dependence::{self, Footprint, Sharing};
use super::traffic::WIDE;
use super::{pairs, parking};
use crate::formula::program::{
    ArrayId, CounterId, Expression, Fold, Index, Loop, Operand, Program, Reduction, Statement,
    ValueId,
};

/// The longest array that an invocation keeps to itself; longer ones are slow to compile.
const MAX_PRIVATE_LENGTH: usize = 256;
/// The same in a program with recursions, which has many more arrays.
const MAX_PRIVATE_STATE: usize = 8;
/// That holds too where values are parked, if the arrays come to more than this.
const MAX_CROWDED_LENGTH: usize = 80;

/// Where to cut, in loop passes.
#[derive(Clone, Copy, Debug)]
pub struct Cuts {
    /// A loop longer than this is split.
    pub split: u64,
    /// What a chunk of a split loop aims for.
    pub chunk: u64,
    /// The most for a stage, or for one pass of a split loop.
    pub stage: u64,
}

impl Cuts {
    pub const USUAL: Self =
        Self { split: MAX_PASSES / 4, chunk: MAX_PASSES / 16, stage: MAX_PASSES };
}

#[derive(Debug)]
pub struct Plan {
    /// The last returns the log density.
    pub stages: Vec<Stage>,
    pub steps: Vec<Step>,
    /// The length of each array.
    pub arrays: Vec<usize>,
    /// The workspace column at which each array starts, unless it is private to an invocation.
    pub array_slots: BTreeMap<ArrayId, usize>,
    /// The values that are pairs of f32.
    pub paired: BTreeSet<ValueId>,
    /// The workspace column of each value that outlives its stage or is parked. A pair takes the next too.
    pub value_slots: BTreeMap<ValueId, usize>,
    /// The workspace's columns. The gradient, if there is one, takes the first.
    pub columns: usize,
}

/// The order in which the host runs the stages.
#[derive(Debug)]
pub enum Step {
    Stage(usize),
    Repeat(u32, Vec<Step>),
}

#[derive(Debug, Default)]
pub struct Stage {
    pub body: Vec<Statement>,
    /// The counter and length of each loop that the host runs around this stage, outermost first.
    pub repeats: Vec<(CounterId, u32)>,
    pub slice: Option<Slice>,
    pub result: Option<Operand>,
    /// The arrays in which each chunk keeps its own part of a sum.
    pub partial_sums: Vec<ArrayId>,
    /// What is fetched again before each statement, if any value is parked.
    pub reloads: Vec<Vec<ValueId>>,
}

/// Makes one loop of a stage a chunk of a longer one: its length is that of a full chunk.
#[derive(Clone, Copy, Debug)]
pub struct Slice {
    pub counter: CounterId,
    pub whole_length: u32,
    /// Numbers the chunks: by the grid's lanes, or in turn as the last of the stage's repeats.
    pub chunk: CounterId,
    pub lanes: u32,
}

impl Stage {
    pub fn lanes(&self) -> u32 {
        self.slice.map_or(1, |slice| slice.lanes)
    }

    pub fn footprint(&self) -> Footprint<'_> {
        let mut footprint = Footprint::of(&self.body);
        footprint.read(self.result.as_slice());
        footprint
    }
}

impl Plan {
    /// The points at which the dearest stage fills a GPU.
    pub fn width(&self) -> usize {
        let work = |stage: &&Stage| Cost::of(&stage.body).operations * u64::from(stage.lanes());
        let lanes = self.stages.iter().max_by_key(work).map_or(1, Stage::lanes);
        WIDE.div_ceil(lanes.into()) as usize
    }

    pub fn new(program: &Program, cuts: Cuts) -> Self {
        let mut cutter = Cutter {
            cuts,
            private: if program.changing.is_empty() {
                MAX_PRIVATE_LENGTH
            } else {
                MAX_PRIVATE_STATE
            },
            values: program.values as u32,
            counters: program.counters as u32,
            arrays: program.arrays.clone(),
            touches: BTreeMap::new(),
            repeats: Vec::new(),
            stages: Vec::new(),
        };
        let mut body = program.body.clone();
        let output = program.gradient.map(|gradient| {
            let output = cutter.array(program.dimension);
            body.push(cutter.copy(gradient, output, Index::default()));
            output
        });
        let touches = Footprint::of(&body).arrays.into_iter();
        cutter.touches = touches.map(|(array, touches)| (array, touches.len())).collect();
        let steps = cutter.sequence(body, Some(program.result));
        Self::place(cutter.stages, steps, cutter.arrays, cutter.private, output)
    }

    /// Whether the host would have to run a loop that can end early, which only a shader can do.
    pub fn is_beyond_the_host(&self) -> bool {
        let mut statements = self.stages.iter().flat_map(|stage| &stage.body);
        statements.any(|statement| matches!(statement, Statement::Leave { .. }))
    }

    /// Gives workspace columns to whatever one invocation cannot keep to itself.
    fn place(
        mut stages: Vec<Stage>,
        steps: Vec<Step>,
        arrays: Vec<usize>,
        private: usize,
        output: Option<ArrayId>,
    ) -> Self {
        let (mut seen, mut shared) = (BTreeSet::new(), BTreeSet::new());
        let mut handed_on = BTreeSet::new();
        // Chunks that run side by side would share their places.
        for stage in stages.iter_mut().filter(|stage| output.is_some() && stage.slice.is_none()) {
            stage.reloads = parking::reloads(&stage.body);
            handed_on.extend(stage.reloads.iter().flatten());
        }
        for stage in &stages {
            let footprint = stage.footprint();
            let sliced = stage.slice.map(|slice| slice.counter);
            handed_on.extend(footprint.inherited());
            let held: usize = footprint.arrays.keys().map(|array| arrays[array.0 as usize]).sum();
            let is_crowded = !stage.reloads.is_empty() && held > MAX_CROWDED_LENGTH;
            let private = if is_crowded { MAX_PRIVATE_STATE } else { private };
            for (&array, touches) in &footprint.arrays {
                if stage.partial_sums.contains(&array) {
                    continue;
                }
                let local = touches.iter().all(|(_, index)| footprint.is_local(index, sliced));
                if !seen.insert(array) || !local || arrays[array.0 as usize] > private {
                    shared.insert(array);
                }
            }
        }
        let mut columns = 0;
        let mut allot = |length| {
            columns += length;
            columns - length
        };
        shared.retain(|&array| Some(array) != output);
        let array_slots = (output.into_iter().chain(shared))
            .map(|array| (array, allot(arrays[array.0 as usize])))
            .collect();
        let paired = if output.is_none() { pairs::choose(&stages) } else { BTreeSet::new() };
        let slot = |value| (value, allot(1 + usize::from(paired.contains(&value))));
        let value_slots = handed_on.into_iter().map(slot).collect();
        Self { stages, steps, arrays, array_slots, paired, value_slots, columns }
    }
}

struct Cutter {
    cuts: Cuts,
    /// The longest array that stays private.
    private: usize,
    values: u32,
    counters: u32,
    arrays: Vec<usize>,
    /// How many statements of the uncut program touch each array.
    touches: BTreeMap<ArrayId, usize>,
    /// The host's loops around the statements in hand.
    repeats: Vec<(CounterId, u32)>,
    stages: Vec<Stage>,
}

impl Cutter {
    /// The steps that run `body`, and then return `result` if there is one.
    fn sequence(&mut self, body: Vec<Statement>, result: Option<Operand>) -> Vec<Step> {
        let mut steps = Vec::new();
        let (mut run, mut passes) = (Vec::new(), 0u64);
        let mut waiting: Vec<_> = body.into_iter().rev().collect();
        while let Some(statement) = waiting.pop() {
            let own = Cost::of_statement(&statement).passes;
            let long = own > self.cuts.split && matches!(statement, Statement::Loop(_));
            if (long || passes + own > self.cuts.stage) && !run.is_empty() {
                steps
                    .push(self.stage(Stage { body: std::mem::take(&mut run), ..Stage::default() }));
                passes = 0;
            }
            match statement {
                Statement::Loop(whole) if long => {
                    let (step, folds) = if Cost::of_pass(&whole).passes > self.cuts.stage {
                        self.repeat(whole)
                    } else {
                        self.split(whole)
                    };
                    steps.push(step);
                    waiting.extend(folds.into_iter().rev());
                }
                statement => {
                    run.push(statement);
                    passes += own;
                }
            }
        }
        if !run.is_empty() || result.is_some() {
            steps.push(self.stage(Stage { body: run, result, ..Stage::default() }));
        }
        steps
    }

    fn stage(&mut self, stage: Stage) -> Step {
        self.stages.push(Stage { repeats: self.repeats.clone(), ..stage });
        Step::Stage(self.stages.len() - 1)
    }

    /// Has the host run the loop. Returns that step, and the statements that finish the loop.
    fn repeat(&mut self, whole: Loop) -> (Step, Vec<Statement>) {
        let Loop { counter, length, mut body, reductions } = whole;
        let folds = self.defer(&reductions, counter, length, &mut body);
        self.repeats.push((counter, length));
        let steps = self.sequence(body, None);
        self.repeats.pop();
        (Step::Repeat(length, steps), folds.into_iter().collect())
    }

    /// Cuts the loop into chunks. Returns their step, and the statements that finish the loop.
    fn split(&mut self, mut whole: Loop) -> (Step, Vec<Statement>) {
        let Cuts { split, chunk, stage } = self.cuts;
        let fitting = |passes: u64| (passes / Cost::of_pass(&whole).passes).max(1);
        // Chunks grow sooner than be too many to fold in one loop, which alone keeps their digits.
        let least = u64::from(whole.length).div_ceil(split - 1).min(fitting(stage / 2));
        let span = fitting(chunk).max(least) as u32;
        let (chunk, chunks) = (self.counter(), whole.length.div_ceil(span));
        let sharing = dependence::sharing(&whole, &self.touches);
        let parallel = sharing.iter().all(|&(array, sharing)| match sharing {
            Sharing::Independent => true,
            Sharing::Scratch | Sharing::Summed => self.length(array) <= self.private,
            Sharing::Ordered => false,
        });

        let (mut body, mut after, mut folds) = (Vec::new(), Vec::new(), Vec::new());
        let mut partial_sums = Vec::new();
        for (array, sharing) in sharing {
            if parallel && sharing == Sharing::Summed {
                let length = self.length(array);
                let (own, partials) = (self.array(length), self.array(length * chunks as usize));
                redirect(&mut whole.body, array, own);
                partial_sums.push(own);
                body.push(self.zero(own));
                after.push(self.copy(own, partials, along(chunk, length)));
                folds.push(self.add_partials(partials, chunks, array));
            }
        }
        // Each chunk folds its own passes into a new value, which is then the term to fold.
        let mut deferred = whole.reductions.clone();
        for (own, later) in whole.reductions.iter_mut().zip(&mut deferred) {
            own.result = self.value();
            later.term = Operand::Value(own.result);
        }
        folds.extend(self.defer(&deferred, chunk, chunks, &mut after));

        let lanes = if parallel { chunks } else { 1 };
        let slice =
            Some(Slice { counter: whole.counter, whole_length: whole.length, chunk, lanes });
        body.push(Statement::Loop(Loop { length: span, ..whole }));
        body.extend(after);
        let stage = Stage { body, slice, partial_sums, ..Stage::default() };
        if parallel {
            return (self.stage(stage), folds);
        }
        self.repeats.push((chunk, chunks));
        let step = self.stage(stage);
        self.repeats.pop();
        (Step::Repeat(chunks, vec![step]), folds)
    }

    /// Has `body` store the terms of `reductions` by `counter`; returns the loop that folds them.
    fn defer(
        &mut self,
        reductions: &[Reduction],
        counter: CounterId,
        length: u32,
        body: &mut Vec<Statement>,
    ) -> Option<Statement> {
        let mut fold = self.empty_loop(length as usize);
        for reduction in reductions {
            let (array, term) = (self.array(length as usize), self.value());
            body.push(Statement::Store { array, index: along(counter, 1), value: reduction.term });
            fold.body.push(Statement::Let(term, Expression::Load(array, along(fold.counter, 1))));
            fold.reductions.push(Reduction { term: Operand::Value(term), ..*reduction });
        }
        (!reductions.is_empty()).then_some(Statement::Loop(fold))
    }

    fn zero(&mut self, array: ArrayId) -> Statement {
        let mut cells = self.empty_loop(self.length(array));
        let index = along(cells.counter, 1);
        cells.body.push(Statement::Store { array, index, value: Operand::Constant(0.0) });
        Statement::Loop(cells)
    }

    /// Copies all of `source` into `array`, from `index` on.
    fn copy(&mut self, source: ArrayId, array: ArrayId, mut index: Index) -> Statement {
        let (mut cells, cell) = (self.empty_loop(self.length(source)), self.value());
        index.strides.push((cells.counter, 1));
        cells.body = vec![
            Statement::Let(cell, Expression::Load(source, along(cells.counter, 1))),
            Statement::Store { array, index, value: Operand::Value(cell) },
        ];
        Statement::Loop(cells)
    }

    /// Adds to `array` the copies of it that lie end to end in `partials`.
    fn add_partials(&mut self, partials: ArrayId, copies: u32, array: ArrayId) -> Statement {
        let length = self.length(array);
        let (mut cells, mut parts) = (self.empty_loop(length), self.empty_loop(copies as usize));
        let (part, sum) = (self.value(), self.value());
        let mut index = along(parts.counter, length);
        index.strides.push((cells.counter, 1));
        parts.body.push(Statement::Let(part, Expression::Load(partials, index)));
        parts.reductions.push(Reduction {
            result: sum,
            fold: Fold::Sum,
            term: Operand::Value(part),
        });
        let (index, value) = (along(cells.counter, 1), Operand::Value(sum));
        cells.body = vec![Statement::Loop(parts), Statement::Accumulate { array, index, value }];
        Statement::Loop(cells)
    }

    fn empty_loop(&mut self, length: usize) -> Loop {
        let counter = self.counter();
        Loop { counter, length: length as u32, body: Vec::new(), reductions: Vec::new() }
    }

    fn length(&self, array: ArrayId) -> usize {
        self.arrays[array.0 as usize]
    }

    fn array(&mut self, length: usize) -> ArrayId {
        self.arrays.push(length);
        ArrayId(self.arrays.len() as u32 - 1)
    }

    fn value(&mut self) -> ValueId {
        self.values += 1;
        ValueId(self.values - 1)
    }

    fn counter(&mut self) -> CounterId {
        self.counters += 1;
        CounterId(self.counters - 1)
    }
}

fn along(counter: CounterId, stride: usize) -> Index {
    Index { strides: vec![(counter, stride as i64)], ..Index::default() }
}

/// Makes `body` add to `to` what it added to `from`.
fn redirect(body: &mut [Statement], from: ArrayId, to: ArrayId) {
    for statement in body {
        match statement {
            Statement::Accumulate { array, .. } if *array == from => *array = to,
            Statement::Loop(inner) => redirect(&mut inner.body, from, to),
            _ => {}
        }
    }
}
