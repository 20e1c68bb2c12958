//! The WGSL function `potential`, written from one stage of a plan.
//!
//! Every operation is a call, even `+`: a call is never a constant expression, which a WGSL
//! compiler must reject if it is not finite. Only numbers reach the text, never a user's names.

use std::fmt::{self, Write};

use super::dependence::Footprint;
use super::layout::single;
use super::pairs;
use super::plan::{Plan, Stage};
use crate::formula::program::{
    ArrayId, Expression, Fold, Index, Loop, Operand, Program, Reduction, Statement, ValueId,
};

/// The number of terms that a sum adds before it adds them to the rest.
const SUM_BLOCK: u32 = 64;
/// The statements after which the row is hidden afresh. A driver would otherwise hold on to each parked
/// value, or to its address.
const FENCE_INTERVAL: usize = 32;

/// The contents of `program_data`: the program's numbers, and then its lookups.
pub fn data_words(program: &Program) -> Vec<u32> {
    program.data.iter().copied().map(single).chain(program.lookups.iter().copied()).collect()
}

/// `potential(lane, repeat)`, where `repeat` counts the passes of the host's loops together.
pub fn wgsl(program: &Program, plan: &Plan, stage: &Stage) -> String {
    let (first_lookup, hides_lengths) = (program.data.len(), !program.changing.is_empty());
    let mut writer = Writer { text: String::new(), first_lookup, hides_lengths, plan, stage };
    writer.function().expect("writing to a string cannot fail");
    writer.text
}

struct Writer<'a> {
    text: String,
    first_lookup: usize,
    /// Keeps drivers from unrolling the nested loops of a recursion, which can take them minutes.
    hides_lengths: bool,
    plan: &'a Plan,
    stage: &'a Stage,
}

impl Writer<'_> {
    fn function(&mut self) -> fmt::Result {
        let Self { plan, stage, .. } = *self;
        writeln!(self.text, "fn potential(lane: u32, repeat: u32) -> Pair {{")?;
        let mut inner = 1u32;
        for &(counter, length) in stage.repeats.iter().rev() {
            writeln!(self.text, "let c{} = repeat / {inner}u % {length}u;", counter.0)?;
            inner = inner.saturating_mul(length);
        }
        let repeated = |chunk| stage.repeats.iter().any(|&(counter, _)| counter == chunk);
        if let Some(slice) = stage.slice.filter(|slice| !repeated(slice.chunk)) {
            writeln!(self.text, "let c{} = lane;", slice.chunk.0)?;
        }
        let footprint = stage.footprint();
        for array in footprint.arrays.keys().filter(|array| !plan.array_slots.contains_key(array)) {
            let length = plan.arrays[array.0 as usize];
            writeln!(self.text, "var a{}: array<f32, {length}>;", array.0)?;
        }
        for value in footprint.inherited() {
            let (id, slot) = (value.0, plan.value_slots[&value]);
            writeln!(self.text, "let v{id} = fetch({slot}u);")?;
            if plan.paired.contains(&value) {
                writeln!(self.text, "let p{id} = Pair(v{id}, fetch({slot}u + 1u));")?;
            }
        }
        for (at, statement) in stage.body.iter().enumerate() {
            if !stage.reloads.is_empty() && at % FENCE_INTERVAL == 0 {
                writeln!(self.text, "point_row += hidden_zero;")?;
            }
            for value in stage.reloads.get(at).into_iter().flatten() {
                writeln!(self.text, "v{} = fetch({}u);", value.0, plan.value_slots[value])?;
            }
            let statement = std::slice::from_ref(statement);
            self.body(statement)?;
            Footprint::of(statement).defined.into_iter().try_for_each(|value| self.keep(value))?;
        }
        let result = stage.result.map_or("Pair()".into(), |result| self.pair(result));
        writeln!(self.text, "return {result};\n}}")
    }

    fn keep(&mut self, value: ValueId) -> fmt::Result {
        let Some(slot) = self.plan.value_slots.get(&value) else { return Ok(()) };
        writeln!(self.text, "keep({slot}u, v{});", value.0)?;
        if self.plan.paired.contains(&value) {
            writeln!(self.text, "keep({slot}u + 1u, p{}.y);", value.0)?;
        }
        Ok(())
    }

    fn pair(&self, of: Operand) -> String {
        match of {
            Operand::Value(value) if self.plan.paired.contains(&value) => format!("p{}", value.0),
            Operand::Value(value) => format!("Pair(v{}, 0.0)", value.0),
            Operand::Constant(number) => {
                let rest = Operand::Constant(pairs::split(number)[1].into());
                format!("Pair({}, {})", operand(of), operand(rest))
            }
        }
    }

    fn define_pair(&mut self, value: u32, text: &str) -> fmt::Result {
        writeln!(self.text, "let p{value} = {text};\nlet v{value} = p{value}.x;")
    }

    fn fold_name(&self, reduction: &Reduction) -> &'static str {
        match reduction.fold {
            Fold::Sum if self.plan.paired.contains(&reduction.result) => "pair",
            Fold::Sum => "sum",
            Fold::Product => "product",
            Fold::Min => "min",
            Fold::Max => "max",
            Fold::LogSumExp => "logsumexp",
        }
    }

    fn body(&mut self, body: &[Statement]) -> fmt::Result {
        for statement in body {
            match statement {
                Statement::Let(value, expression) => self.define(value.0, expression)?,
                Statement::Store { array, index, value } => {
                    self.store(*array, index, &operand(*value))?;
                }
                Statement::Accumulate { array, index, value } => {
                    let sum = format!("op_add({}, {})", self.load(*array, index), operand(*value));
                    self.store(*array, index, &sum)?;
                }
                Statement::Leave { condition, .. } => {
                    writeln!(self.text, "if !is_zero({}) {{ break; }}", operand(*condition))?;
                }
                Statement::Loop(inner) => self.counted_loop(inner)?,
            }
        }
        Ok(())
    }

    fn define(&mut self, value: u32, expression: &Expression) -> fmt::Result {
        if self.plan.paired.contains(&ValueId(value))
            && let Some((name, operands)) = pairs::operation(expression)
        {
            let mut arguments = Vec::from_iter(operands.into_iter().map(|each| self.pair(each)));
            if let Expression::Select(condition, ..) = expression {
                arguments.insert(0, operand(*condition));
            }
            return self.define_pair(value, &format!("pair_{name}({})", arguments.join(", ")));
        }
        let call = |name: &str, arguments: &[&Operand]| {
            let arguments: Vec<_> = arguments.iter().map(|&&argument| operand(argument)).collect();
            format!("op_{name}({})", arguments.join(", "))
        };
        let text = match expression {
            Expression::Input(index) => format!("coordinate({})", self.index(index, 0)),
            Expression::Setting(setting) => format!("setting({setting}u)"),
            Expression::Data(index) => format!("data({})", self.index(index, 0)),
            Expression::Load(array, index) => self.load(*array, index),
            Expression::Unary(function, a) => call(function.name(), &[a]),
            Expression::Binary(function, a, b) => call(function.name(), &[a, b]),
            Expression::Select(condition, a, b) => call("select", &[condition, a, b]),
            Expression::LogSumExp(terms) => self.log_sum_exp(value, terms)?,
        };
        let may_be_parked = self.plan.value_slots.contains_key(&ValueId(value));
        writeln!(self.text, "{} v{value} = {text};", if may_be_parked { "var" } else { "let" })
    }

    /// Takes a statement for each term, since one deep expression would overflow the parser.
    fn log_sum_exp(&mut self, value: u32, terms: &[Operand]) -> Result<String, fmt::Error> {
        let terms: Vec<_> = terms.iter().copied().map(operand).collect();
        writeln!(self.text, "var h{value} = {};\nvar s{value} = 0.0;", terms[0])?;
        for term in &terms[1..] {
            writeln!(self.text, "h{value} = op_maximum(h{value}, {term});")?;
        }
        for term in &terms {
            writeln!(self.text, "s{value} += ratio_below(h{value}, {term});")?;
        }
        Ok(format!("log_of_shares(h{value}, s{value})"))
    }

    fn counted_loop(&mut self, inner: &Loop) -> fmt::Result {
        let (counter, length) = (inner.counter.0, inner.length);
        for reduction in &inner.reductions {
            let (result, fold) = (reduction.result.0, self.fold_name(reduction));
            writeln!(self.text, "var f{result} = {fold}_start();")?;
        }
        let (start, end) = match self.stage.slice.filter(|slice| slice.counter == inner.counter) {
            Some(slice) => {
                let start = format!("c{} * {length}u", slice.chunk.0);
                let end = format!("min({start} + {length}u, {}u)", slice.whole_length);
                (start, end)
            }
            None if self.hides_lengths => ("0u".into(), format!("{length}u + hidden_zero")),
            None => ("0u".into(), format!("{length}u")),
        };
        writeln!(self.text, "for (var c{counter} = {start}; c{counter} < {end}; c{counter}++) {{")?;
        self.body(&inner.body)?;
        for reduction in &inner.reductions {
            let (result, fold) = (reduction.result.0, self.fold_name(reduction));
            let term = operand(reduction.term);
            writeln!(self.text, "f{result} = {fold}_step(f{result}, {term});")?;
            if fold == "sum" && length > SUM_BLOCK {
                let ends_block = format!("(c{counter} & {}u) == 0u", SUM_BLOCK - 1);
                writeln!(self.text, "if {ends_block} {{ f{result} = sum_flush(f{result}); }}")?;
            }
        }
        writeln!(self.text, "}}")?;
        for reduction in &inner.reductions {
            let (result, fold) = (reduction.result.0, self.fold_name(reduction));
            match fold {
                "pair" => self.define_pair(result, &format!("f{result}"))?,
                _ => writeln!(self.text, "let v{result} = {fold}_end(f{result});")?,
            }
        }
        Ok(())
    }

    fn load(&self, array: ArrayId, index: &Index) -> String {
        match self.plan.array_slots.get(&array) {
            Some(&slot) => format!("fetch({})", self.index(index, slot)),
            None => format!("a{}[{}]", array.0, self.index(index, 0)),
        }
    }

    fn store(&mut self, array: ArrayId, index: &Index, value: &str) -> fmt::Result {
        let line = match self.plan.array_slots.get(&array) {
            Some(&slot) => format!("keep({}, {value})", self.index(index, slot)),
            None => format!("{} = {value}", self.load(array, index)),
        };
        writeln!(self.text, "{line};")
    }

    /// `start` + `index`, in wrapping arithmetic, which serves for negative parts too.
    fn index(&self, index: &Index, start: usize) -> String {
        let mut text = format!("{}u", (start as i64 + index.base) as u32);
        for (counter, stride) in &index.strides {
            text += &format!(" + {}u * c{}", *stride as u32, counter.0);
        }
        for lookup in &index.lookups {
            text += &format!(" + data_word({})", self.index(lookup, self.first_lookup));
        }
        text
    }
}

fn operand(operand: Operand) -> String {
    match operand {
        Operand::Value(value) => format!("v{}", value.0),
        Operand::Constant(number) if (number as f32).is_normal() => format!("{:e}f", number as f32),
        // Zero is hidden too, or a compiler may fold its product with an infinity.
        Operand::Constant(number) => format!("from_bits({:#x}u)", single(number)),
    }
}
