// What fitting and checking a guide ask of many points, once `weigh` has left each component's term.

// Leaves log q, and the component with the largest share of it.
@compute @workgroup_size(WORKGROUP)
fn find_owner(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let cohort = launch.args.proposed;
    var owner = 0u;
    var top = NOTHING;
    for (var component = 0u; component < launch.args.mixture.components; component++) {
        let term = load(cohort.terms, component, row);
        owner = select(owner, component, term > top);
        top = max(top, term);
    }
    store_word(launch.args.fit.owners, 0u, row, owner);
    store(cohort.log_mixture, 0u, row, total_of_terms(row) - load(cohort.log_jacobian, 0u, row));
    count_work(1u);
}

// Turns each point's terms into the components' shares of its weight.
@compute @workgroup_size(WORKGROUP)
fn apportion(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let terms = launch.args.proposed.terms;
    let components = launch.args.mixture.components;
    var top = NOTHING;
    for (var component = 0u; component < components; component++) {
        top = max(top, load(terms, component, row));
    }
    var total = 0.0;
    for (var component = 0u; component < components; component++) {
        let gap = load(terms, component, row) - top;
        let share = select(0.0, decay(gap), gap > -NO_PART);
        store(terms, component, row, share);
        total += share;
    }
    let weight = load(launch.args.fit.weights, 0u, row) / total;
    for (var component = 0u; component < components; component++) {
        store(terms, component, row, weight * load(terms, component, row));
    }
    count_work(1u);
}

// An invocation takes one component, one strand of points, and one 4 × 4 block of the second moments.
// They are summed in the component's white coordinates, where f32 keeps a thin direction's digits.
@compute @workgroup_size(WORKGROUP)
fn sum_strand(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let place = begin(group);
    let item = place.x * WORKGROUP + local;
    let component = place.y;
    let strand = item / TRIANGLE_BLOCKS;
    let block = item % TRIANGLE_BLOCKS;
    let points = launch.args.fit.strand;
    if strand * points >= launch.args.rows {
        return;
    }
    var down = 0u;
    while (down + 1u) * (down + 2u) / 2u <= block {
        down++;
    }
    let across = block - down * (down + 1u) / 2u;

    var second = mat4x4<f32>();
    var first = vec4(0.0);
    var masses = vec2(0.0);
    for (var row = strand * points; row < (strand + 1u) * points; row++) {
        let share = load(launch.args.proposed.terms, component, row);
        if share > 0.0 {
            take_operand(launch.args.proposed.positions, row);
            let own = share * triangle_row(launch.args.mixture.whiteners, component, down, true);
            let other = triangle_row(launch.args.mixture.whiteners, component, across, true);
            second += mat4x4(own * other.x, own * other.y, own * other.z, own * other.w);
            first += own;
            masses += vec2(share, share * share);
        }
    }
    let start = (component * TRIANGLE_BLOCKS + block) * BLOCK_SUMS;
    keep_sums(strand, start, second[0]);
    keep_sums(strand, start + 4u, second[1]);
    keep_sums(strand, start + 8u, second[2]);
    keep_sums(strand, start + 12u, second[3]);
    keep_sums(strand, start + 16u, first);
    store(launch.args.fit.strands, strand, start + 20u, masses.x);
    store(launch.args.fit.strands, strand, start + 21u, masses.y);
    count_work(1u);
}

fn keep_sums(strand: u32, start: u32, sums: vec4<f32>) {
    store(launch.args.fit.strands, strand, start, sums.x);
    store(launch.args.fit.strands, strand, start + 1u, sums.y);
    store(launch.args.fit.strands, strand, start + 2u, sums.z);
    store(launch.args.fit.strands, strand, start + 3u, sums.w);
}

@compute @workgroup_size(WORKGROUP)
fn join_sums(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let entry = begin(group).x * WORKGROUP + local;
    if entry >= launch.args.fit.sums.y {
        return;
    }
    var sum = 0.0;
    for (var strand = 0u; strand < launch.args.rows / launch.args.fit.strand; strand++) {
        sum += load(launch.args.fit.strands, strand, entry);
    }
    store(launch.args.fit.sums, 0u, entry, sum);
    count_work(1u);
}
