// Independent draws from the mixture: the proposals of `draw`, and of a sweep's jumps.

// Bisects the components' thresholds: the weight before each, in units of 2⁻³².
fn component_by_weight(bits: u32) -> u32 {
    var low = 0u;
    var high = launch.args.mixture.components;
    while high - low > 1u {
        let middle = (low + high) / 2u;
        let reached = bits >= guide_data[launch.args.mixture.heights + middle].y;
        low = select(low, middle, reached);
        high = select(middle, high, reached);
    }
    return low;
}

@compute @workgroup_size(WORKGROUP)
fn draw(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) local: u32) {
    let row = begin(group).x * WORKGROUP + local;
    if row >= launch.args.rows {
        return;
    }
    let mixture = launch.args.mixture;
    let component = component_by_weight(random_block(row, CHOICE_STREAM, 0u).x);
    draw_student(row, mixture.freedom, 0.5 * mixture.freedom);
    for (var quad = 0u; quad < rolled(QUADS); quad++) {
        let shaped = triangle_row(mixture.factors, component, quad, false);
        place_proposal(quad, row, mean_of(component, quad) + shaped);
    }
    count_work(1u);
}
