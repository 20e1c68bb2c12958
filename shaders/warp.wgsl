// The warp's layers, each applied in place to the proposed points. `launch.args.layer` is where
// the layer's numbers start. Constant Jacobians are left to the host.

fn add_log_jacobian(row: u32, change: f32) {
    let table = launch.args.proposed.log_jacobian;
    store(table, 0u, row, load(table, 0u, row) + change);
}

// The offset, then the matrix.
@compute @workgroup_size(WORKGROUP)
fn linear(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let points = launch.args.proposed.points;
    for (var quad = 0u; quad < rolled(QUADS); quad++) {
        set_operand(quad, row, load_quad(points, quad, row));
    }
    for (var quad = 0u; quad < rolled(QUADS); quad++) {
        let product = matrix_row(launch.args.layer + QUADS + 4u * QUADS * quad, rolled(QUADS), false, 0u);
        store_quad(points, quad, row, guide_quad(launch.args.layer + quad) + product);
    }
    count_work(1u);
}

// For each coordinate and segment: its first knot, its rise, and the log of its slope.
@compute @workgroup_size(WORKGROUP)
fn marginal(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let points = launch.args.proposed.points;
    let half = f32(SEGMENTS / 2u);
    var log_slopes = 0.0;
    for (var i = 0u; i < rolled(DIMENSION); i++) {
        // Counted from the middle knot, so that small coordinates keep their digits.
        let along = load(points, i, row) * (half / REACH);
        let whole = clamp(floor(along), -half, half - 1.0);
        let segment = guide_quad(launch.args.layer + i * SEGMENTS + u32(whole + half));
        store(points, i, row, segment.x + opaque(along - whole) * segment.y);
        log_slopes += segment.z;
    }
    add_log_jacobian(row, log_slopes);
    count_work(1u);
}

// A funnel's shifts and scales; a linear layer follows for its triangular part. First the hinges,
// then for each later coordinate: the constant shift and log scale, and the four slopes of each.
@compute @workgroup_size(WORKGROUP)
fn funnel(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let points = launch.args.proposed.points;
    let t = load(points, 0u, row);
    let basis = vec4(t, max(vec3(t) - guide_quad(launch.args.layer).xyz, vec3(0.0)));
    var log_scales = 0.0;
    for (var i = 1u; i < rolled(DIMENSION); i++) {
        let at = launch.args.layer + 3u * i - 2u;
        let constants = guide_quad(at);
        let shift = constants.x + dot(guide_quad(at + 1u), basis);
        let free = constants.y + dot(guide_quad(at + 2u), basis);
        let log_scale = clamp(free, -MAX_LOG_SCALE, MAX_LOG_SCALE);
        store(points, i, row, shift + exp(log_scale) * load(points, i, row));
        log_scales += log_scale;
    }
    add_log_jacobian(row, log_scales);
    count_work(1u);
}

// The number of links, then for each: its child and parent; its centre, sharpness and constant;
// and the coefficients of its powers.
@compute @workgroup_size(WORKGROUP)
fn bend(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let points = launch.args.proposed.points;
    let links = u32(guide_quad(launch.args.layer).x);
    for (var i = 0u; i < links; i++) {
        let at = launch.args.layer + 3u * i + 1u;
        let axes = vec2<u32>(guide_quad(at).xy);
        let constants = guide_quad(at + 1u);
        let t = opaque(load(points, axes.y, row) - constants.x) * constants.y;
        let s = clamp(t, -1.0, 1.0);
        // Each power of s, carried on to t along its tangent.
        let powers = vec4(1.0, s, s * s, s * s * s) * (s + vec4(1.0, 2.0, 3.0, 4.0) * (t - s));
        let shift = constants.z + dot(guide_quad(at + 2u), powers);
        store(points, axes.x, row, load(points, axes.x, row) + shift);
    }
    count_work(1u);
}
