// Circular functions. The built-in sine and cosine promise 11 bits, and only within ±π.

const PI = 3.1415926536f;

// The cosine and sine of an angle within ±π/4.
fn circle_near_zero(x: f32) -> vec2<f32> {
    let q = x * x;
    let cosine = 1.0 + q * (-0.5 + q * (1.0 / 24.0 + q * (-1.0 / 720.0 + q * (1.0 / 40320.0))));
    let tail = 1.0 / 120.0 + q * (-1.0 / 5040.0 + q * (1.0 / 362880.0));
    return vec2(cosine, x * (1.0 + q * (-1.0 / 6.0 + q * tail)));
}

// What is left of `phase` / 2³² of a turn past the nearest quarter turn, in radians.
fn past_quarter(phase: u32) -> f32 {
    return f32(bitcast<i32>(phase << 2u)) * (PI * 0x1p-33f);
}

// Rotates `point` by the quarter turn nearest to `phase`.
fn rotate_quarters(point: vec2<f32>, phase: u32) -> vec2<f32> {
    let rounded = phase + 0x20000000u;
    let turned = select(point, vec2(-point.y, point.x), (rounded & 0x40000000u) != 0u);
    return select(turned, -turned, rounded >= SIGN_BIT);
}

// The cosine and sine of `phase` / 2³² of a turn.
fn circle_at_phase(phase: u32) -> vec2<f32> {
    return rotate_quarters(circle_near_zero(past_quarter(phase)), phase);
}

// |x| / 2π modulo 1, in units of 2⁻³², for |x| from ½ up. The significand is multiplied by the 64
// bits of 1 / 2π that matter at this exponent (Payne and Hanek's method). Being in integers, it
// needs no fused multiply-add and survives any reordering of floating-point sums.
fn phase_of(x: f32) -> u32 {
    let bits = magnitude_bits(x);
    let skipped = (bits >> 23u) - 118u;
    let word = skipped >> 5u;
    var words = vec3(0u, 0x28be60dbu, 0x9391054au);
    words = select(words, vec3(0x28be60dbu, 0x9391054au, 0x7f09d5f4u), word == 1u);
    words = select(words, vec3(0x9391054au, 0x7f09d5f4u, 0x7d4d3770u), word == 2u);
    words = select(words, vec3(0x7f09d5f4u, 0x7d4d3770u, 0x36d8a566u), word == 3u);
    words = select(words, vec3(0x7d4d3770u, 0x36d8a566u, 0x4f10e410u), word == 4u);
    let shift = skipped & 31u;
    let window = (words.xy << vec2(shift)) | ((words.yz >> vec2(1u)) >> vec2(31u - shift));
    let digits = significand(bits);
    let carry = f32(i32(digits)) * f32(i32(window.y >> 1u)) * 0x1p-31f;
    return digits * window.x + u32(i32(carry));
}

// The cosine and sine of a finite x.
fn circle(x: f32) -> vec2<f32> {
    let small = abs(x) < 0.75;
    let phase = select(phase_of(x), 0u, small);
    let near = circle_near_zero(select(past_quarter(phase), abs(x), small));
    let point = rotate_quarters(near, phase);
    return vec2(point.x, times_sign(point.y, x));
}

fn op_cos(x: f32) -> f32 {
    return nan_if(!is_finite(x), circle(x).x);
}

fn op_sin(x: f32) -> f32 {
    return nan_if(!is_finite(x), circle(x).y);
}

fn op_tan(x: f32) -> f32 {
    let point = circle(x);
    return nan_if(!is_finite(x), point.y / point.x);
}

fn op_arctan2(y: f32, x: f32) -> f32 {
    let steep = magnitude_bits(y) > magnitude_bits(x);
    let large = select(op_abs(x), op_abs(y), steep);
    let small = select(op_abs(y), op_abs(x), steep);
    var slope = select(small / large, 0.0, is_zero(small) | is_infinite(large));
    slope = select(slope, 1.0, is_infinite(small));
    // Measuring from π/4 where that is nearer keeps the series' argument below tan(π/8).
    let diagonal = slope > 0.41421356;
    let t = select(slope, (slope - 1.0) / (slope + 1.0), diagonal);
    let q = t * t;
    let tail = 1.0 / 9.0 + q * (-1.0 / 11.0 + q * (1.0 / 13.0 + q * (-1.0 / 15.0)));
    var angle = t * (1.0 + q * (-1.0 / 3.0 + q * (0.2 + q * (-1.0 / 7.0 + q * tail))));
    angle = select(angle, 0.25 * PI + angle, diagonal);
    angle = select(angle, 0.5 * PI - angle, steep);
    angle = select(angle, PI - angle, has_sign_bit(x));
    return nan_if(either_nan(x, y), times_sign(angle, y));
}

fn op_arctan(x: f32) -> f32 {
    return op_arctan2(x, 1.0);
}

// √(1 - x²)
fn other_leg(x: f32) -> f32 {
    return op_sqrt(opaque(1.0 - x) * opaque(1.0 + x));
}

fn op_arcsin(x: f32) -> f32 {
    return op_arctan2(x, other_leg(x));
}

fn op_arccos(x: f32) -> f32 {
    return op_arctan2(other_leg(x), x);
}
