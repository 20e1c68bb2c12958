// Roots, exponentials and logarithms, defined on the whole line and accurate near 0 and 1.

const LN_2 = 0.6931471806f;
const LOG2_E = 1.4426950409f;

fn op_sqrt(x: f32) -> f32 {
    let root = select(x, sqrt(x), is_finite(x));
    return select(nan_if(has_sign_bit(x), root), x, is_zero(x));
}

fn op_hypot(a: f32, b: f32) -> f32 {
    let large = max(op_abs(a), op_abs(b));
    let ratio = min(op_abs(a), op_abs(b)) / large;
    let size = select(large * sqrt(1.0 + ratio * ratio), large, is_zero(large));
    return select(nan_if(either_nan(a, b), size), infinity(), is_infinite(a) | is_infinite(b));
}

fn power_of_two(x: f32) -> f32 {
    let bounded = select(exp2(clamp(x, -160.0, 128.0)), infinity(), x >= 128.0);
    return select(bounded, x, is_nan(x));
}

fn op_exp(x: f32) -> f32 {
    return power_of_two(x * LOG2_E);
}

// exp(x), for x that is not above zero and not NaN.
fn decay(x: f32) -> f32 {
    return exp2(max(x * LOG2_E, -160.0));
}

fn op_expm1(x: f32) -> f32 {
    let tail = 1.0 / 120.0 + x * (1.0 / 720.0 + x * (1.0 / 5040.0 + x * (1.0 / 40320.0)));
    let series = x * (1.0 + x * (0.5 + x * (1.0 / 6.0 + x * (1.0 / 24.0 + x * tail))));
    return select(op_exp(x) - 1.0, series, (abs(x) < 0.5) & is_finite(x));
}

// The built-in divides two infinities on some devices once |x| passes 44.
fn op_tanh(x: f32) -> f32 {
    let fall = op_expm1(-2.0 * min(op_abs(x), 20.0));
    return nan_if(is_nan(x), times_sign(abs(fall) / (2.0 + fall), x));
}

// log(1 + f) = 2 artanh(f / (2 + f)), for 1 + f between √½ and √2. The built-in promises only an
// absolute error there, which a sum over many rows would multiply.
fn log_near_one(f: f32) -> f32 {
    let s = f / (2.0 + f);
    let q = s * s;
    return s * (2.0 + q * (2.0 / 3.0 + q * (0.4 + q * (2.0 / 7.0 + q * (2.0 / 9.0)))));
}

// Writes a positive normal x as 2^n × (1 + f), with 1 + f between √½ and √2; returns n and f.
fn split_binade(x: f32) -> vec2<f32> {
    let exponent = (bitcast<i32>(x) - 0x3f3504f3) >> 23u;
    let near_one = bitcast<f32>(bitcast<i32>(x) - (exponent << 23u));
    return vec2(f32(exponent), opaque(near_one - 1.0));
}

// log(x), for x that is positive, finite and normal.
fn log_positive(x: f32) -> f32 {
    let parts = split_binade(x);
    return parts.x * LN_2 + log_near_one(parts.y);
}

// `value` where x has an ordinary logarithm, and what IEEE 754 gives where it has not.
fn guard_logarithm(x: f32, value: f32) -> f32 {
    let signed = nan_if(has_sign_bit(x), select(x, value, is_finite(x)));
    return select(signed, minus_infinity(), is_zero(x));
}

fn op_log(x: f32) -> f32 {
    return guard_logarithm(x, log_positive(x));
}

fn op_log1p(x: f32) -> f32 {
    let sum = opaque(1.0 + x);
    let parts = split_binade(sum);
    let value = parts.x * LN_2 + log_near_one(select(parts.y, x, parts.x == 0.0));
    return guard_logarithm(sum, value);
}

// The built-in is undefined for a negative base, and for 0 to the power 0.
fn op_power(base: f32, exponent: f32) -> f32 {
    let size = op_abs(base);
    let parts = split_binade(size);
    let log_size = guard_logarithm(size, parts.x + LOG2_E * log_near_one(parts.y));
    let unit = (magnitude_bits(base) == 0x3f800000u) & !is_nan(exponent);
    let magnitude = select(power_of_two(exponent * log_size), 1.0, unit);
    let whole = is_infinite(exponent) | (floor(exponent) == exponent);
    let odd = is_finite(exponent) & whole & (floor(0.5 * exponent) != 0.5 * exponent);
    let complex = has_sign_bit(base) & is_finite(base) & !is_zero(base) & !whole;
    let value = nan_if(complex, select(magnitude, times_sign(magnitude, base), odd));
    return select(value, 1.0, is_zero(exponent) | (bitcast<u32>(base) == 0x3f800000u));
}
