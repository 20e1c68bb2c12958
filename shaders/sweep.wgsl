// One level of a sweep: `nudge` (or `draw`, for a jump) proposes, the warp, `evaluate` and `weigh`
// follow, and `accept` moves the particles. Nothing leaves the device between levels.

fn component_by_share(row: u32) -> u32 {
    let current = launch.args.current;
    let log_guide = load(current.log_guide, 0u, row);
    var left = uniform_from(random_block(row, CHOICE_STREAM, 0u).x);
    var chosen = 0u;
    for (var component = 0u; component < launch.args.mixture.components; component++) {
        let share = decay(load(current.terms, component, row) - log_guide);
        // Where rounding leaves the shares short of 1, the last that counts takes the rest.
        chosen = select(chosen, component, (left > 0.0) & (share > 1e-9));
        left -= share;
    }
    return chosen;
}

@compute @workgroup_size(WORKGROUP)
fn nudge(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let args = launch.args;
    let component = component_by_share(row);
    // The component's term gives back ν + |L⁻¹(w - m)|² with no matrix product.
    let fall = log_height_of(component) - load(args.current.terms, component, row);
    draw_student(row, args.mixture.freedom * exp(min(fall / tail_power(), 70.0)), tail_power());
    for (var quad = 0u; quad < rolled(QUADS); quad++) {
        let position = load_quad(args.current.positions, quad, row);
        let shaped = triangle_row(args.mixture.factors, component, quad, false);
        let change = args.noise * shaped - args.pull * (position - mean_of(component, quad));
        place_proposal(quad, row, position + opaque_quad(change));
    }
    count_work(1u);
}

// The reference's log density, less its constant. Its centre and inverse scale take turns.
fn log_reference_at(points: Table, row: u32) -> f32 {
    var squares = 0.0;
    for (var quad = 0u; quad < rolled(QUADS); quad++) {
        let at = launch.args.reference + 2u * quad;
        let standard = (load_quad(points, quad, row) - guide_quad(at)) * guide_quad(at + 1u);
        squares += dot(standard, standard);
    }
    return -0.5 * select(LARGEST, squares, is_finite(squares));
}

fn copy_row(source: Table, source_row: u32, into: Table, into_row: u32, columns: u32) {
    for (var column = 0u; column < rolled(columns); column++) {
        store_word(into, column, into_row, load_word(source, column, source_row));
    }
}

// Keeps the proposed point if it is the first of the sweep to give NaN, or +inf.
fn witness_anomaly(row: u32) {
    let mark = ~(launch.args.level * launch.args.rows + row);
    let infinite = atomicLoad(&status.first_infinite) == mark;
    if infinite | (atomicLoad(&status.first_nan) == mark) {
        copy_row(launch.args.proposed.points, row, launch.args.witnesses, u32(infinite), DIMENSION);
    }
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
    let log_density = load(proposed.log_density, 0u, row);
    let log_jacobian = load(proposed.log_jacobian, 0u, row);
    let log_guide = total_of_terms(proposed.terms, row);
    let log_reference = log_reference_at(proposed.points, row);
    let held = load(current.log_density, 0u, row);

    // Like is subtracted from like first, where the digits cancel exactly.
    let gain = args.beta * opaque(log_density - held)
        + args.reference_power * opaque(log_reference - load(args.log_reference, 0u, row))
        + opaque(log_jacobian - load(current.log_jacobian, 0u, row))
        - opaque(log_guide - load(current.log_guide, 0u, row));
    let chance = uniform_from(random_block(row, ACCEPTANCE_STREAM, 0u).x);
    let wins = (held == NOTHING) | (!is_nan(gain) & (log_positive(chance) <= gain));

    if log_density == NOTHING {
        witness_anomaly(row);
    } else if wins {
        copy_row(proposed.positions, row, current.positions, row, DIMENSION);
        copy_row(proposed.points, row, current.points, row, DIMENSION);
        copy_row(proposed.terms, row, current.terms, row, args.mixture.components);
        store(current.log_density, 0u, row, log_density);
        store(current.log_jacobian, 0u, row, log_jacobian);
        store(current.log_guide, 0u, row, log_guide);
        store(args.log_reference, 0u, row, log_reference);
        store_word(args.moves, 0u, row, load_word(args.moves, 0u, row) | (1u << args.level));
    }
    count_work(1u);
}
