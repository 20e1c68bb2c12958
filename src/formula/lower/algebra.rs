//! Sums of products, and the cheapest scalar code for them.

use std::collections::HashMap;

use super::code::{Code, Id, Kind, is_moderate};
use super::facts::Facts;
use crate::formula::operation::Operation;
use crate::formula::program::{Binary, Unary};

/// A scalar to a whole power.
pub type Factor = (Id, i32);

/// `coefficient × Π factors`, with the factors in order.
#[derive(Clone, Debug)]
pub struct Term {
    pub coefficient: f64,
    pub factors: Vec<Factor>,
}

/// Longer products are not reordered, lest numerators or denominators overflow on their own.
const DEGREE: i32 = 8;

impl Term {
    pub fn number(coefficient: f64) -> Self {
        Self { coefficient, factors: Vec::new() }
    }

    pub fn as_number(&self) -> Option<f64> {
        self.factors.is_empty().then_some(self.coefficient)
    }

    pub fn degree(&self) -> i32 {
        self.factors.iter().map(|(_, power)| power.abs()).sum()
    }

    /// The factors that pass `test`, with the coefficient; and the others.
    pub fn split(self, test: impl Fn(&Factor) -> bool) -> (Self, Self) {
        let (passed, others) = self.factors.into_iter().partition(test);
        (Self { factors: passed, ..self }, Self { coefficient: 1.0, factors: others })
    }

    /// Powers of opposite sign do not cancel, since `x/x` may be NaN.
    pub fn times(mut self, other: Self) -> Self {
        self.coefficient *= other.coefficient;
        self.factors.extend(other.factors);
        self.factors.sort_unstable();
        self.factors.dedup_by(|next, kept| {
            let alike = next.0 == kept.0 && (next.1 > 0) == (kept.1 > 0);
            kept.1 += if alike { next.1 } else { 0 };
            alike
        });
        self
    }
}

/// Equal keys together, in the order of their first appearance.
fn grouped<K: Clone + Eq + std::hash::Hash, V>(
    items: impl Iterator<Item = (K, V)>,
) -> Vec<(K, Vec<V>)> {
    let mut places = HashMap::new();
    let mut groups = Vec::new();
    for (key, value) in items {
        let place = *places.entry(key.clone()).or_insert_with(|| {
            groups.push((key, Vec::new()));
            groups.len() - 1
        });
        groups[place].1.push(value);
    }
    groups
}

impl Code {
    pub fn term(&self, id: Id) -> Term {
        match self.as_constant(id) {
            Some(value) => Term::number(value),
            None => Term { coefficient: 1.0, factors: vec![(id, 1)] },
        }
    }

    /// Whether a sum keeps its meaning when this factor is taken out of it.
    pub fn is_bounded(&self, &(id, power): &Factor) -> bool {
        !self[id].facts.may_be(if power > 0 { Facts::INFINITE } else { Facts::ZERO })
    }

    /// The `v` of `sqrt(v)`, or the sum of squares of a `hypot`.
    pub fn radicand(&mut self, id: Id) -> Option<Id> {
        if self[id].kind != Kind::Apply(Operation::Binary(Binary::Hypot)) {
            return self.inside(Unary::Sqrt, id);
        }
        let [a, b] = [0, 1].map(|side| self[id].operands[side]);
        // `hypot(inf, nan)` is inf.
        let facts = self[a].facts | self[b].facts;
        let clash = facts.may_be(Facts::INFINITE) && facts.may_be(Facts::NAN);
        if clash || self.is_extreme(a) || self.is_extreme(b) {
            return None;
        }
        let [a, b] = [a, b].map(|side| self.binary(Binary::Multiply, side, side));
        Some(self.binary(Binary::Add, a, b))
    }

    /// The two sides of `error × scale`: positive data, and something from an outer loop.
    pub fn scaled_data(&self, id: Id) -> Option<(Id, Id)> {
        if self[id].kind != Kind::Apply(Operation::Binary(Binary::Multiply)) {
            return None;
        }
        let [a, b] = [0, 1].map(|side| self[id].operands[side]);
        [(a, b), (b, a)].into_iter().find(|&(data, scale)| {
            let plain = self.is_known(data) && !self.is_extreme(data);
            plain && self[data].facts == Facts::of(1.0) && self.depth(scale) < self.depth(data)
        })
    }

    fn is_tame(&self, term: &Term) -> bool {
        is_moderate(term.coefficient) && !term.factors.iter().any(|&(id, _)| self.is_extreme(id))
    }

    /// `a × b`, or `a / b` for a `power` of −1.
    pub fn multiply(&mut self, a: Term, b: Term, power: i32) -> Term {
        let gathered = a.coefficient * b.coefficient.powi(power);
        if self.is_tame(&a)
            && self.is_tame(&b)
            && is_moderate(gathered)
            && a.degree() + b.degree() <= DEGREE
        {
            let b = self.raise(b, power);
            return a.times(b);
        }
        let reciprocal =
            b.as_number().map(f64::recip).filter(|x| power < 0 && (*x as f32).is_normal());
        let (a, b) = (self.build(a), self.build(reciprocal.map_or(b, Term::number)));
        let divides = power < 0 && reciprocal.is_none();
        let product = self.binary(if divides { Binary::Divide } else { Binary::Multiply }, a, b);
        self.term(product)
    }

    pub fn raise(&mut self, mut base: Term, power: i32) -> Term {
        let spreads = self.is_tame(&base) && is_moderate(base.coefficient.powi(power));
        if power.abs() > 2 || !spreads || base.degree() * power.abs() > DEGREE {
            let whole = self.build(base);
            if self.is_extreme(whole) || self.is_known(whole) {
                let power = self.constant(power.into());
                let raised = self.binary(Binary::Power, whole, power);
                return self.term(raised);
            }
            base = self.term(whole);
        }
        let mut raised = Term::number(base.coefficient.powi(power));
        for (id, own) in base.factors {
            let power = own * power;
            let radicand = if power % 2 == 0 { self.radicand(id) } else { None };
            let radicand = radicand.filter(|&v| !self[v].facts.may_be(Facts::NEGATIVE));
            let factors = match (radicand, self.scaled_data(id)) {
                (Some(radicand), _) => vec![(radicand, power / 2)],
                (_, Some((data, scale))) if power < 0 => vec![(data, power), (scale, power)],
                _ => vec![(id, power)],
            };
            raised = raised.times(Term { coefficient: 1.0, factors });
        }
        raised
    }

    fn power(&mut self, base: Id, power: u32) -> Id {
        if power == 1 {
            return base;
        }
        let half = self.power(base, power / 2);
        let square = self.binary(Binary::Multiply, half, half);
        if power % 2 == 1 { self.binary(Binary::Multiply, square, base) } else { square }
    }

    /// Multiplies from the outermost loop inwards, so that invariant factors are gathered and
    /// an invariant divisor becomes a reciprocal.
    pub fn build(&mut self, mut term: Term) -> Id {
        let rank = |code: &Self, &(id, _): &Factor| (code.depth(id), !code.is_known(id));
        term.factors.sort_by_key(|factor| rank(self, factor));
        let groups: Vec<_> = term.factors.chunk_by(|a, b| rank(self, a) == rank(self, b)).collect();
        let mut product = self.constant(term.coefficient);
        for group in groups {
            let [mut above, mut below] = [self.constant(1.0); 2];
            for &(id, power) in group {
                let raised = self.power(id, power.unsigned_abs());
                let side = if power > 0 { &mut above } else { &mut below };
                *side = self.binary(Binary::Multiply, *side, raised);
            }
            if self.is_known(group[0].0) {
                above = self.binary(Binary::Divide, above, below);
                below = self.constant(1.0);
            }
            product = self.binary(Binary::Multiply, product, above);
            product = self.binary(Binary::Divide, product, below);
        }
        product
    }

    /// A sum as one term, with like terms merged and common factors taken out.
    pub fn collect(&mut self, terms: Vec<Term>) -> Term {
        let terms = self.merge_like(terms);
        let mut counts: HashMap<Factor, usize> = HashMap::new();
        for factor in terms.iter().flat_map(|term| &term.factors).filter(|f| self.is_bounded(f)) {
            *counts.entry(*factor).or_default() += 1;
        }
        let deepest = counts.keys().map(|&(id, _)| self.depth(id)).max().unwrap_or(0);
        let keyed = terms.into_iter().map(|term| {
            // A number keeps to itself, as in `2*x + 2`; so does a coefficient that is not tame.
            let alone = term.factors.is_empty() || !is_moderate(term.coefficient);
            let (common, rest) =
                term.split(|f| !alone && counts.get(f).is_some_and(|&count| count > 1));
            // A factor from an outer loop takes the coefficient at no cost to the inner one.
            let hoisted = common.factors.is_empty()
                && rest.factors.iter().any(|&(id, _)| self.depth(id) < deepest);
            let size = if alone || hoisted { 1.0 } else { common.coefficient.abs() };
            (
                (size.to_bits(), common.factors),
                Term { coefficient: common.coefficient / size, ..rest },
            )
        });
        let mut gathered = Vec::new();
        for ((size, factors), mut rests) in grouped(keyed) {
            let common = Term { coefficient: f64::from_bits(size), factors };
            if common.as_number() == Some(1.0) {
                gathered.append(&mut rests);
            } else {
                gathered.push(common.times(self.add_up(rests)));
            }
        }
        self.add_up(gathered)
    }

    /// Terms of opposite sign merge only when finite, since `inf - inf` is NaN.
    fn merge_like(&self, terms: Vec<Term>) -> Vec<Term> {
        let keyed = terms.into_iter().map(|term| {
            let finite =
                term.factors.iter().all(|f| self.is_bounded(f) && self[f.0].facts.is_finite());
            ((term.factors, !finite && term.coefficient < 0.0), term.coefficient)
        });
        let merged = grouped(keyed).into_iter();
        let merged =
            merged.map(|((factors, _), parts)| Term { coefficient: parts.iter().sum(), factors });
        merged.filter(|term| term.coefficient != 0.0).collect()
    }

    /// Adds from the outermost loop inwards, and subtracts rather than negates.
    fn add_up(&mut self, mut terms: Vec<Term>) -> Term {
        if terms.len() < 2 {
            return terms.pop().unwrap_or(Term::number(0.0));
        }
        let mut signed = Vec::new();
        for mut term in terms {
            let negated = term.coefficient == -1.0 && !term.factors.is_empty();
            term.coefficient *= if negated { -1.0 } else { 1.0 };
            signed.push((self.build(term), negated));
        }
        signed.sort_by_key(|&(id, _)| (self.depth(id), !self.is_known(id)));
        let (sum, negated) =
            signed[1..].iter().fold(signed[0], |(sum, flipped), &(id, negated)| {
                match (flipped, negated) {
                    (true, false) => (self.binary(Binary::Subtract, id, sum), false),
                    (false, true) => (self.binary(Binary::Subtract, sum, id), false),
                    _ => (self.binary(Binary::Add, sum, id), flipped),
                }
            });
        self.term(sum).times(Term::number(if negated { -1.0 } else { 1.0 }))
    }

    pub fn build_sum(&mut self, terms: Vec<Term>) -> Id {
        let term = self.collect(terms);
        self.build(term)
    }
}
