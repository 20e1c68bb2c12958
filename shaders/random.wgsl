// Counter-based random numbers: the same key and counter give the same bits however the work is
// cut into dispatches.

fn rotate_left(words: vec2<u32>, by: vec2<u32>) -> vec2<u32> {
    return (words << by) | (words >> (vec2(32u) - by));
}

// One round. It leaves the second and fourth words swapped, as the next round wants them.
fn mix_round(x: vec4<u32>, rotation: vec2<u32>) -> vec4<u32> {
    let sums = x.xz + x.yw;
    let mixed = rotate_left(x.yw, rotation) ^ sums;
    return vec4(sums.x, mixed.y, sums.y, mixed.x);
}

fn mix_early(x: vec4<u32>) -> vec4<u32> {
    let two = mix_round(mix_round(x, vec2(10u, 26u)), vec2(11u, 21u));
    return mix_round(mix_round(two, vec2(13u, 27u)), vec2(23u, 5u));
}

fn mix_late(x: vec4<u32>) -> vec4<u32> {
    let two = mix_round(mix_round(x, vec2(6u, 20u)), vec2(17u, 11u));
    return mix_round(mix_round(two, vec2(25u, 10u)), vec2(18u, 20u));
}

// Threefry-4x32 with 12 rounds, which passes BigCrush (Salmon, Moraes, Dror and Shaw, 2011), under
// a key whose upper half is zero. Unlike Philox it needs no 64-bit product, which WGSL lacks.
fn random_bits(key: vec2<u32>, counter: vec4<u32>) -> vec4<u32> {
    let parity = 0x1bd11bdau ^ key.x ^ key.y;
    var x = counter + vec4(key, 0u, 0u);
    x = mix_early(x) + vec4(key.y, 0u, 0u, parity + 1u);
    x = mix_late(x) + vec4(0u, 0u, parity, key.x + 2u);
    return mix_early(x) + vec4(0u, parity, key.x, key.y + 3u);
}

// In (0, 1], and as small as 2⁻³³.
fn uniform_from(bits: u32) -> f32 {
    return f32(bits) * 0x1p-32f + 0x1p-33f;
}

// Two independent standard normals (Box and Muller), which reach 6.76.
fn normal_pair(bits: vec2<u32>) -> vec2<f32> {
    return sqrt(abs(2.0 * log_positive(uniform_from(bits.x)))) * circle_at_phase(bits.y);
}

fn normal_quad(bits: vec4<u32>) -> vec4<f32> {
    return vec4(normal_pair(bits.xy), normal_pair(bits.zw));
}

// A gamma variate of scale 1 and a shape of at least 1 (Marsaglia and Tsang). It uses the last
// word of the counter. An attempt fails less than once in twenty.
fn gamma_variate(shape: f32, key: vec2<u32>, counter: vec3<u32>) -> f32 {
    let d = shape - 1.0 / 3.0;
    let c = inverseSqrt(9.0 * d);
    for (var attempt = 0u; attempt < 16u; attempt++) {
        let bits = random_bits(key, vec4(counter, attempt));
        let x = normal_pair(bits.xy).x;
        let e = max(c * x, -0.999);
        // (1 + e)³ - 1, kept apart from the 1 so that a large shape does not magnify rounding.
        let excess = e * (3.0 + e * (3.0 + e));
        if log_positive(uniform_from(bits.z)) < 0.5 * x * x + d * (3.0 * op_log1p(e) - excess) {
            return d * (1.0 + e) * (1.0 + e) * (1.0 + e);
        }
    }
    return d;
}
