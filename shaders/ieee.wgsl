// Arithmetic that keeps NaN and infinities as IEEE 754 does.
//
// A WGSL compiler may assume that neither occurs, and so rewrite `x - x` or `0 * x` as zero and
// drop `x != x`. Here they are made and recognised by their bits, mixed with `hidden_zero` so that
// there is nothing to rewrite. Subnormal numbers may count as zero.

const SIGN_BIT = 0x80000000u;
const INFINITE_BITS = 0x7f800000u;
const LARGEST = 3.4028234e38f;

// Stands for a log density of -inf wherever the kernels do arithmetic on log densities.
const NOTHING = -LARGEST;

fn from_bits(bits: u32) -> f32 {
    return bitcast<f32>(bits + hidden_zero);
}

// `x`, with its history hidden from the optimiser.
fn opaque(x: f32) -> f32 {
    return from_bits(bitcast<u32>(x));
}

fn infinity() -> f32 {
    return from_bits(INFINITE_BITS);
}

fn minus_infinity() -> f32 {
    return from_bits(INFINITE_BITS | SIGN_BIT);
}

fn not_a_number() -> f32 {
    return from_bits(0x7fc00000u);
}

fn magnitude_bits(x: f32) -> u32 {
    return bitcast<u32>(x) & (~SIGN_BIT ^ hidden_zero);
}

fn is_nan(x: f32) -> bool {
    return magnitude_bits(x) > INFINITE_BITS;
}

fn either_nan(a: f32, b: f32) -> bool {
    return max(magnitude_bits(a), magnitude_bits(b)) > INFINITE_BITS;
}

fn is_infinite(x: f32) -> bool {
    return magnitude_bits(x) == INFINITE_BITS;
}

fn is_finite(x: f32) -> bool {
    return magnitude_bits(x) < INFINITE_BITS;
}

fn is_zero(x: f32) -> bool {
    return magnitude_bits(x) < 0x00800000u;
}

fn has_sign_bit(x: f32) -> bool {
    return bitcast<u32>(x) >= SIGN_BIT;
}

// `value`, negated when `source` has its sign bit set.
fn times_sign(value: f32, source: f32) -> f32 {
    return bitcast<f32>(bitcast<u32>(value) ^ (bitcast<u32>(source) & SIGN_BIT));
}

fn nan_if(condition: bool, otherwise: f32) -> f32 {
    return select(otherwise, not_a_number(), condition);
}

fn from_truth(truth: bool) -> f32 {
    return from_bits(select(0u, 0x3f800000u, truth));
}

fn op_add(a: f32, b: f32) -> f32 {
    return a + opaque(b);
}

fn op_subtract(a: f32, b: f32) -> f32 {
    return a - opaque(b);
}

fn op_multiply(a: f32, b: f32) -> f32 {
    return a * b;
}

fn op_divide(a: f32, b: f32) -> f32 {
    return a / opaque(b);
}

fn op_negate(x: f32) -> f32 {
    return from_bits(bitcast<u32>(x) ^ SIGN_BIT);
}

fn op_abs(x: f32) -> f32 {
    return bitcast<f32>(magnitude_bits(x));
}

fn op_sign(x: f32) -> f32 {
    return nan_if(is_nan(x), select(times_sign(1.0, x), from_bits(0u), is_zero(x)));
}

fn op_floor(x: f32) -> f32 {
    return select(x, floor(x), is_finite(x));
}

fn op_ceil(x: f32) -> f32 {
    return select(x, ceil(x), is_finite(x));
}

fn op_minimum(a: f32, b: f32) -> f32 {
    return nan_if(either_nan(a, b), min(a, b));
}

fn op_maximum(a: f32, b: f32) -> f32 {
    return nan_if(either_nan(a, b), max(a, b));
}

fn op_less(a: f32, b: f32) -> f32 {
    return from_truth((a < b) & !either_nan(a, b));
}

fn op_less_or_equal(a: f32, b: f32) -> f32 {
    return from_truth((a <= b) & !either_nan(a, b));
}

fn op_equal(a: f32, b: f32) -> f32 {
    return from_truth((a == b) & !either_nan(a, b));
}

fn op_not_equal(a: f32, b: f32) -> f32 {
    return from_truth((a != b) | either_nan(a, b));
}

fn op_select(condition: f32, chosen: f32, otherwise: f32) -> f32 {
    return opaque(select(otherwise, chosen, magnitude_bits(condition) != 0u));
}

// Exact, with the sign of the divisor; WGSL's own `%` truncates, and rounds large quotients.
fn op_remainder(a: f32, b: f32) -> f32 {
    let top = magnitude_bits(a);
    let bottom = magnitude_bits(b);
    var rest = bitcast<f32>(top);
    if top >= bottom {
        // Long division of the significands, eight bits at a time.
        let divisor = significand(bottom);
        var digits = significand(top) % divisor;
        var shift = (top >> 23u) - (bottom >> 23u);
        while shift > 0u {
            let step = min(shift, 8u);
            digits = (digits << step) % divisor;
            shift -= step;
        }
        rest = opaque(f32(digits) * 0x1p-23f) * bitcast<f32>(bottom & INFINITE_BITS);
    }
    let wraps = (has_sign_bit(a) != has_sign_bit(b)) & !is_zero(rest);
    let size = select(rest, bitcast<f32>(bottom) - rest, wraps);
    return nan_if(!is_finite(a) | is_nan(b) | is_zero(b), times_sign(size, b));
}

fn significand(bits: u32) -> u32 {
    return (bits & 0x007fffffu) | 0x00800000u;
}
