// Hamiltonian Monte Carlo over positions (Neal, 2011). A trajectory is `take_off`, then for each
// leap `drift`, the gradient, `pull_back`, perhaps `weigh` and `add_mixture`, and `kick`; and
// last `drift` again.

// Four coordinates of the product of the operand with the transpose of a lower triangular matrix.
fn transposed_row(matrices: u32, component: u32, quad: u32) -> vec4<f32> {
    var sum = vec4(0.0);
    for (var below = quad; below < rolled(QUADS); below++) {
        let at = matrices + 4u * (component * TRIANGLE_BLOCKS + below * (below + 1u) / 2u + quad);
        let block = mat4x4(guide_quad(at), guide_quad(at + 1u), guide_quad(at + 2u), guide_quad(at + 3u));
        sum += operand_quad(below) * block;
    }
    return sum;
}

// The move's size is its longest stride.
@compute @workgroup_size(WORKGROUP)
fn take_off(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let args = launch.args;
    let share = decay(-LOG_STRIDE_RANGE * uniform_from(random_block(row, CHOICE_STREAM, 0u).x));
    var squares = 0.0;
    for (var quad = 0u; quad < rolled(QUADS); quad++) {
        store_quad(args.flight.velocity, quad, row, normal_quad(random_block(row, NOISE_STREAM, quad)));
        let velocity = load_quad(args.flight.velocity, quad, row);
        squares += dot(velocity, velocity);
    }
    store(args.flight.motion, 0u, row, args.proposal.size * share);
    store(args.flight.motion, 1u, row, squares);
    copy_row(args.current.positions, args.proposed.positions, row, DIMENSION);
    count_work(1u);
}

// The move's size is the share of a stride. A runaway waits where it began, since the density's
// faults are of no concern wherever it might be.
@compute @workgroup_size(WORKGROUP)
fn drift(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let args = launch.args;
    if load_word(args.barred, 0u, row) != 0u {
        copy_row(args.current.positions, args.proposed.positions, row, DIMENSION);
    } else {
        let length = args.proposal.size * load(args.flight.motion, 0u, row);
        take_operand(args.flight.velocity, row);
        for (var quad = 0u; quad < rolled(QUADS); quad++) {
            let change = length * triangle_row(args.flight.metric, 0u, quad, false);
            let position = load_quad(args.proposed.positions, quad, row) + change;
            store_quad(args.proposed.positions, quad, row, wrap_quad(quad, position));
        }
    }
    count_work(1u);
}

fn add_force(axis: u32, row: u32, more: f32) {
    store(launch.args.flight.force, axis, row, load(launch.args.flight.force, axis, row) + more);
}

// The slopes of both of a parent's `features`.
fn feature_slopes(latent: f32, edge: u32) -> vec2<f32> {
    if edge == 0u {
        return vec2(1.0);
    }
    let quantile = features(latent, edge).x;
    let square = latent * latent;
    let steepness = LOGIT_TERMS.x + square * (3.0 * LOGIT_TERMS.y + square * 5.0 * LOGIT_TERMS.z);
    let rate = select(0.0, (1.0 - quantile) * steepness, abs(latent) < LOGIT_REACH);
    return vec2(quantile * rate, select(rate, 1.0, edge == 2u));
}

// Undoes it too, as the steps before it need. `power` is the Jacobian's.
fn pull_through_conditional(conditional: u32, row: u32, power: f32) {
    let values = launch.args.proposed.points;
    let child = guide_data[conditional].x;
    let map = shift_and_log_scale(conditional, values, row);
    let offset = opaque(load(values, child, row) - map.x);
    let by_shift = load(launch.args.flight.force, child, row);
    let pulls = vec2(by_shift, by_shift * offset + power);
    store(values, child, row, offset * exp(-map.y));
    store(launch.args.flight.force, child, row, by_shift * exp(map.y));
    for (var at = guide_data[conditional].w; at < guide_data[conditional + 1u].w; at += 4u) {
        let parent = guide_data[at];
        let frames = guide_quad(at + 1u);
        let latent = load(values, parent.x, row);
        let t = (features(latent, parent.y) - frames.xz) * frames.yw;
        let steps = vec4(1.0, times_sign(1.0, t.y), f32(t.y > 1.0), f32(t.y < -1.0));
        let slopes = vec2(
            guide_quad(at).z + 2.0 * dot(guide_quad(at + 2u), linear_basis(t.x)),
            dot(guide_quad(at + 3u), steps),
        );
        add_force(parent.x, row, dot(pulls, slopes * frames.yw * feature_slopes(latent, parent.y)));
    }
}

// The log of its slope really moves in steps, which a trajectory would not feel.
fn pull_through_marginal(marginal: u32, row: u32, power: f32) {
    let header = guide_data[marginal];
    let at = piece_of(marginal, load(launch.args.proposed.points, header.x, row), false);
    var bend = 0.0;
    if at > header.y && at + 1u < header.z {
        let next = guide_quad(at + 1u);
        bend = 0.5 * (next.w - guide_quad(at - 1u).w) / (next.x - guide_quad(at).x);
    }
    let force = launch.args.flight.force;
    store(force, header.x, row, load(force, header.x, row) * guide_quad(at).z + power * bend);
}

// From the density's gradient to the force over positions, but for the mixture's part.
@compute @workgroup_size(WORKGROUP)
fn pull_back(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let args = launch.args;
    let powers = args.stage.powers;
    for (var axis = 0u; axis < rolled(DIMENSION); axis++) {
        let measures = measures_of(axis);
        let standard = (load(args.proposed.points, axis, row) - measures.centre) * measures.sharpness;
        let slope = args.stage.beta * load(args.flight.gradient, axis, row);
        store(args.flight.force, axis, row, slope - powers.reference * standard * measures.sharpness);
    }
    for (var after = args.part.end; after > args.part.start; after--) {
        pull_through_conditional(after - 1u, row, powers.jacobian);
    }
    for (var at = args.part.marginals; at < args.part.start; at++) {
        pull_through_marginal(at, row, powers.jacobian);
    }
    count_work(1u);
}

// The pull of `span` components, from the move's count on.
@compute @workgroup_size(WORKGROUP)
fn add_mixture(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let args = launch.args;
    let mixture = args.mixture;
    let total = total_of_terms(row);
    let end = min(args.proposal.count + mixture.span, mixture.components);
    for (var component = args.proposal.count; component < end; component++) {
        var squares = 0.0;
        take_operand(args.proposed.positions, row);
        for (var quad = 0u; quad < rolled(QUADS); quad++) {
            let whitened = triangle_row(mixture.whiteners, component, quad, true);
            squares += dot(whitened, whitened);
            store_quad(args.flight.whitened, quad, row, whitened);
        }
        let share = decay(load(args.proposed.terms, component, row) - total);
        let pull = -2.0 * args.stage.powers.mixture * tail_power() * share / (mixture.freedom + squares);
        take_operand(args.flight.whitened, row);
        for (var quad = 0u; quad < rolled(QUADS); quad++) {
            let more = pull * transposed_row(mixture.whiteners, component, quad);
            store_quad(args.flight.force, quad, row, load_quad(args.flight.force, quad, row) + more);
        }
    }
    count_work(1u);
}

@compute @workgroup_size(WORKGROUP)
fn kick(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let flight = launch.args.flight;
    for (var axis = 0u; axis < rolled(DIMENSION); axis++) {
        let force = load(flight.force, axis, row);
        store(flight.force, axis, row, select(0.0, force, is_finite(force)));
    }
    take_operand(flight.force, row);
    var squares = 0.0;
    for (var quad = 0u; quad < rolled(QUADS); quad++) {
        let change = load(flight.motion, 0u, row) * transposed_row(flight.metric, 0u, quad);
        let velocity = load_quad(flight.velocity, quad, row) + change;
        store_quad(flight.velocity, quad, row, velocity);
        squares += dot(velocity, velocity);
    }
    if is_finite(squares) && squares < 2.0 * RUNAWAY_ENERGY {
        store(launch.args.walk.correction, 0u, row, 0.5 * (load(flight.motion, 1u, row) - squares));
    } else {
        bar(row);
    }
    count_work(1u);
}
