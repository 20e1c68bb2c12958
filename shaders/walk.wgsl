// The end of a walk's step. A move has proposed; the transformation, the domain, `evaluate` and
// `weigh` have followed; and `accept` moves the particles. Nothing leaves the device between steps.

struct Measures {
    // The reference's.
    centre: f32,
    scale: f32,
    // 1 / scale, or zero along an angle.
    sharpness: f32,
    // 1 / the walk's unit of distance.
    per_unit: f32,
}

fn measures_of(axis: u32) -> Measures {
    let quad = guide_quad(launch.args.walk.measures + axis);
    return Measures(quad.x, quad.y, quad.z, quad.w);
}

// The reference's log density at the proposed point, less that at its centre.
fn log_reference_of(row: u32) -> f32 {
    var squares = 0.0;
    for (var axis = 0u; axis < rolled(DIMENSION); axis++) {
        let measures = measures_of(axis);
        let offset = opaque(load(launch.args.proposed.points, axis, row) - measures.centre);
        squares += (offset * measures.sharpness) * (offset * measures.sharpness);
    }
    return -0.5 * select(LARGEST, squares, is_finite(squares));
}

// Completes what is known of the particles, which stand as the proposals for this once.
@compute @workgroup_size(WORKGROUP)
fn set_out(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    store(launch.args.current.log_mixture, 0u, row, total_of_terms(row));
    store(launch.args.walk.log_reference, 0u, row, log_reference_of(row));
    count_work(1u);
}

// Adds to the log weight in pairs, since there may be thousands of small terms, or a few huge ones.
fn gain_weight(row: u32, log_density: Pair, log_base: f32) {
    let rise = Pair(launch.args.stage.rise, launch.args.stage.rest_of_rise);
    let before = load_pair(launch.args.walk.log_weight, row);
    let after = pair_add(before, pair_multiply(rise, pair_subtract(log_density, Pair(log_base, 0.0))));
    let lost = (log_density.x == NOTHING) | (before.x == NOTHING) | !is_finite(after.x);
    store_pair(launch.args.walk.log_weight, row, select(after, Pair(NOTHING, 0.0), lost));
}

// Keeps the proposed point if it is the first of the walk to give NaN, or +inf.
fn witness_anomaly(row: u32) {
    let args = launch.args;
    let mark = ~(args.number * args.rows + row);
    let infinite = atomicLoad(&status.first_infinite) == mark;
    if infinite | (atomicLoad(&status.first_nan) == mark) {
        for (var axis = 0u; axis < rolled(DIMENSION); axis++) {
            store(args.walk.witnesses, axis, u32(infinite), load(args.proposed.points, axis, row));
        }
    }
}

// Moves a particle to its proposed point, and returns the sum of its squared moves.
fn move_point(row: u32) -> f32 {
    var squares = 0.0;
    for (var axis = 0u; axis < rolled(DIMENSION); axis++) {
        let after = load(launch.args.proposed.points, axis, row);
        let straight = opaque(after - load(launch.args.current.points, axis, row));
        let gap = select(straight, wrap(straight), is_angle(axis)) * measures_of(axis).per_unit;
        squares += min(gap * gap, MOST_DISTANCE);
        store(launch.args.current.points, axis, row, after);
    }
    return squares;
}

@compute @workgroup_size(WORKGROUP)
fn accept(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let args = launch.args;
    let current = args.current;
    let proposed = args.proposed;
    let stage = args.stage;
    let held = load_pair(current.log_density, row);
    let offered = load_pair(proposed.log_density, row);
    // What a base or a proposal's correction can be made of: as the host's `Powers` orders them.
    let before = vec3(
        load(args.walk.log_reference, 0u, row),
        load(current.log_mixture, 0u, row),
        load(current.log_jacobian, 0u, row),
    );
    let after =
        vec3(log_reference_of(row), total_of_terms(row), load(proposed.log_jacobian, 0u, row));
    if stage.rise != 0.0 {
        let base = args.walk.base;
        let log_base = dot(vec3(base.reference, base.mixture, base.jacobian), before);
        gain_weight(row, held, log_base);
    }

    // Like is subtracted from like first, where the digits cancel exactly.
    let climb = opaque(offered.x - held.x) + (offered.y - held.y);
    let changes = opaque_quad(vec4(climb, after - before));
    let powers = stage.powers;
    let gain = dot(vec4(stage.beta, powers.reference, powers.mixture, powers.jacobian), changes)
        + load(args.walk.correction, 0u, row);
    let chance = uniform_from(random_block(row, ACCEPTANCE_STREAM, 0u).x);
    let wins = (held.x == NOTHING) | (!is_nan(gain) & (log_positive(chance) <= gain));

    var distance = -1.0;
    if offered.x == NOTHING {
        witness_anomaly(row);
    } else if wins & (load_word(args.barred, 0u, row) == 0u) {
        distance = move_point(row);
        // With no transformation, the two are one table.
        if current.positions.x != current.points.x {
            copy_row(proposed.positions, current.positions, row, DIMENSION);
        }
        copy_row(proposed.terms, current.terms, row, args.mixture.components);
        store_pair(current.log_density, row, offered);
        store(args.walk.log_reference, 0u, row, after.x);
        store(current.log_mixture, 0u, row, after.y);
        store(current.log_jacobian, 0u, row, after.z);
        store_word(args.walk.moved, 0u, row, 1u);
    }
    store(args.walk.trail, args.number % TRAIL, row, distance);
    store_word(args.barred, 0u, row, 0u);
    store(args.walk.correction, 0u, row, 0.0);
    count_work(1u);
}

// Adds up the trail, where each of the latest steps left a distance, or -1 if it was refused. An
// invocation takes one step and every `STRANDS`th particle, so the order of the sums is fixed.
@compute @workgroup_size(WORKGROUP)
fn tally(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let item = begin(group).x * WORKGROUP + local;
    let strand = item % STRANDS;
    let column = item / STRANDS;
    let latest = launch.args.number % TRAIL;
    if column > latest {
        return;
    }
    var sums = vec2(0.0);
    for (var row = strand; row < launch.args.rows; row += STRANDS) {
        let distance = load(launch.args.walk.trail, column, row);
        sums += select(vec2(0.0), vec2(1.0, distance), distance >= 0.0);
    }
    let number = launch.args.number - latest + column;
    store(launch.args.walk.tallies, strand, 2u * number, sums.x);
    store(launch.args.walk.tallies, strand, 2u * number + 1u, sums.y);
    count_work(1u);
}
