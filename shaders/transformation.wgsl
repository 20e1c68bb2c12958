// The guide's map between proposed positions and proposed points: marginals, then conditionals.
//
// A marginal is a quad: its axis, and where its pieces start and end. A piece is a quad too: the
// position and the image at which it starts, its slope, and the log of that.
//
// A conditional is a quad: its child, its constant shift and log scale, and where its parents
// start. They end where those of the next quad start. A parent is four quads: its axis, its
// edge, and the first coefficient of the shift; each spline's centre and sharpness; the
// shift's other coefficients; and those of the log scale.

// The place of the piece that a position lies in if `onwards`, or else an image.
fn piece_of(marginal: u32, value: f32, onwards: bool) -> u32 {
    var low = guide_data[marginal].y;
    var high = guide_data[marginal].z;
    while high - low > 1u {
        let middle = (low + high) / 2u;
        let reached = value >= select(guide_quad(middle).y, guide_quad(middle).x, onwards);
        low = select(low, middle, reached);
        high = select(middle, high, reached);
    }
    return low;
}

// Maps a coordinate in place, and returns the log of the onward slope there.
fn map_marginal(marginal: u32, values: Table, row: u32, onwards: bool) -> f32 {
    let header = guide_data[marginal];
    let value = load(values, header.x, row);
    let piece = guide_quad(piece_of(marginal, value, onwards));
    let image = piece.y + opaque(value - piece.x) * piece.z;
    store(values, header.x, row, select(piece.x + opaque(value - piece.y) / piece.z, image, onwards));
    return piece.w;
}

// As the host's `features`, with the edges numbered open, probit, log.
fn features(latent: f32, edge: u32) -> vec2<f32> {
    if edge == 0u {
        return vec2(latent);
    }
    let z = clamp(latent, -LOGIT_REACH, LOGIT_REACH);
    let odds = exp(-z * (LOGIT_TERMS.x + z * z * (LOGIT_TERMS.y + z * z * LOGIT_TERMS.z)));
    return vec2(1.0 / (1.0 + odds), select(-op_log1p(odds), latent, edge == 2u));
}

// Wraps a coordinate, if it is an angle.
fn wrap_along(axis: u32, value: f32) -> f32 {
    let is_an_angle = any(are_angles(axis / 4u) & (vec4(0u, 1u, 2u, 3u) == vec4(axis % 4u)));
    return select(value, wrap(value), is_an_angle);
}

fn linear_basis(t: f32) -> vec4<f32> {
    return vec4(t, abs(t), max(t - 1.0, 0.0), min(t + 1.0, 0.0));
}

// The shift and the log scale that a conditional's parents give, as they stand in `values`.
fn shift_and_log_scale(conditional: u32, values: Table, row: u32) -> vec2<f32> {
    var sums = guide_quad(conditional).yz;
    for (var at = guide_data[conditional].w; at < guide_data[conditional + 1u].w; at += 4u) {
        let frames = guide_quad(at + 1u);
        let offsets = features(load(values, guide_data[at].x, row), guide_data[at].y) - frames.xz;
        let linear = linear_basis(opaque(offsets.x) * frames.y);
        sums.x += guide_quad(at).z * linear.x + dot(guide_quad(at + 2u), linear * linear.xxzw);
        sums.y += dot(guide_quad(at + 3u), linear_basis(opaque(offsets.y) * frames.w));
    }
    return vec2(sums.x, clamp(sums.y, -MAX_LOG_SCALE, MAX_LOG_SCALE));
}

@compute @workgroup_size(WORKGROUP)
fn apply(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let proposed = launch.args.proposed;
    let part = launch.args.part;
    copy_row(proposed.positions, proposed.points, row, DIMENSION);
    var log_jacobian = 0.0;
    for (var at = part.marginals; at < part.start; at++) {
        log_jacobian += map_marginal(at, proposed.points, row, true);
    }
    for (var at = part.start; at < part.end; at++) {
        let child = guide_data[at].x;
        let map = shift_and_log_scale(at, proposed.points, row);
        let image = map.x + exp(map.y) * load(proposed.points, child, row);
        store(proposed.points, child, row, wrap_along(child, image));
        log_jacobian += map.y;
    }
    store(proposed.log_jacobian, 0u, row, log_jacobian);
    count_work(1u);
}

@compute @workgroup_size(WORKGROUP)
fn undo(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let proposed = launch.args.proposed;
    let part = launch.args.part;
    copy_row(proposed.points, proposed.positions, row, DIMENSION);
    var log_jacobian = 0.0;
    for (var after = part.end; after > part.start; after--) {
        let child = guide_data[after - 1u].x;
        let map = shift_and_log_scale(after - 1u, proposed.positions, row);
        let rest = opaque(load(proposed.positions, child, row) - map.x);
        store(proposed.positions, child, row, wrap_along(child, rest * exp(-map.y)));
        log_jacobian += map.y;
    }
    for (var at = part.marginals; at < part.start; at++) {
        log_jacobian += map_marginal(at, proposed.positions, row, false);
    }
    store(proposed.log_jacobian, 0u, row, log_jacobian);
    count_work(1u);
}
